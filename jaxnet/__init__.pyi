from .demand.elastic import Exponential as Exponential
from .demand.elastic import Linear as Linear
from .demand.elastic import NoTravel as NoTravel
from .demand.fixed import Fixed as Fixed
from .demand.transit import Transit as Transit
from .equilibrium.model import Model as Model
from .equilibrium.operator import Operator as Operator
from .equilibrium.result import Equilibrium as Equilibrium
from .equilibrium.solve import solve as solve
from .errors import ConvergenceError as ConvergenceError
from .errors import InputError as InputError
from .errors import InputWarning as InputWarning
from .network.classes import TravelClass as TravelClass
from .network.delay import BPR as BPR
from .network.delay import Akcelik as Akcelik
from .network.delay import Conical as Conical
from .network.delay import CustomDelay as CustomDelay
from .network.delay import Polynomial as Polynomial
from .network.links import Network as Network
from .network.routes import Routes as Routes
from .route_choice.logit import Logit as Logit
from .route_choice.probit import Probit as Probit

__version__: str
