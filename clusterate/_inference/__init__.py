"""Tests and intervals."""

from clusterate._design.draws import make_generator, with_seed
from clusterate._inference.calibrated import CalibratedTest, calibrated_test
from clusterate._inference.randomization import RandomizationTest, randomization_test
from clusterate._inference.resampling import Alternative
from clusterate._inference.wald import critical_value, wald_row
from clusterate._inference.wild_bootstrap import WildBootstrapTest, wild_bootstrap_test
