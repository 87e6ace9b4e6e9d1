"""Who was randomized, what was measured, and the sample and estimand of an analysis. Nothing here reads rows."""

from clusterate._arrays import Floats, Ints, Mask
from clusterate._design.design import Design, Roster, TwoArmDesign
from clusterate._design.groups import Groups, divide_or_zero
from clusterate._design.labels import Codebook, Labels, Names, as_number, label_text
from clusterate._design.measurement import Cells, GroupLabel, Measurement, Tally
from clusterate._design.moments import Column, Moments
from clusterate._design.request import (
    Estimand,
    Grouping,
    IncompleteBlocks,
    Missing,
    Options,
    Request,
    as_tuple,
    make_grouping,
    make_request,
)
from clusterate._design.sample import TwoArmSample, make_sample
from clusterate._design.trial import Trial
from clusterate._design.units import Units, count_of
