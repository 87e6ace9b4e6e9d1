"""The trial as estimators see it: clusters in blocks and arms, with their moments. Nothing here reads rows."""

from clusterate._arrays import Floats, Ints, Mask
from clusterate._design.groups import Groups, divide_or_zero
from clusterate._design.labels import Labels, as_number, label_text
from clusterate._design.moments import Column, Moments
from clusterate._design.pieces import Pieces, Tally
from clusterate._design.request import Estimand, IncompleteBlocks, Missing, Options, Request, make_request
from clusterate._design.sample import TwoArmSample, make_sample
from clusterate._design.trial import Names, Trial
