"""What a fit hands to the user, and what its summary says."""

from clusterate._results.analysis import Analysis, EffectRow, PreparedTrial, prepare_trial
from clusterate._results.notes import notes_for
from clusterate._results.results import Results
