# Everything that `bioctl_data` offers. Python, editors and mypy all read this list.
from .fitting import ParameterFit as ParameterFit, fit_parameters as fit_parameters
from .logs import LogWarning as LogWarning, read_log as read_log
from .step_test import StepModel as StepModel, fit_step as fit_step
from .tags import usable_tags as usable_tags
