from .controller import Controller as Controller, Signals as Signals
from .delay import Delay as Delay
from .ensemble import Ensemble as Ensemble
from .plant import Plant as Plant, parameter as parameter
from .run import (
    MAX_STEPS as MAX_STEPS,
    MAX_VALUES as MAX_VALUES,
    simulate as simulate,
    simulate_many as simulate_many,
)
from .schedules import Steps as Steps, as_signal as as_signal
from .variables import Value as Value, Variable as Variable
