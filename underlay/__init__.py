"""Robust MIMO beamforming under a primary user's interference limit. These names are the public API."""

from underlay.central.ascent import solve
from underlay.errors import InputError
from underlay.files import save
from underlay.importing.loading import load
from underlay.link.algorithm import Algorithm, LinkView, Response
from underlay.link.update import LinkSolver
from underlay.models import example, generate
from underlay.problem.exposure import Exposure
from underlay.problem.options import Options
from underlay.problem.receiver import gradient, interference, mmse_receiver, precoder, price
from underlay.problem.snapshot import Snapshot
from underlay.problem.timing import Timing
from underlay.results.certificate import Certificate, verify
from underlay.results.evaluation import Evaluation, evaluate
from underlay.results.result import Result
from underlay.results.runfolder import load_result, save_result

__all__ = [
    "Algorithm",
    "Certificate",
    "Evaluation",
    "Exposure",
    "InputError",
    "LinkSolver",
    "LinkView",
    "Options",
    "Response",
    "Result",
    "Snapshot",
    "Timing",
    "evaluate",
    "example",
    "generate",
    "gradient",
    "interference",
    "load",
    "load_result",
    "mmse_receiver",
    "precoder",
    "price",
    "save",
    "save_result",
    "solve",
    "verify",
]
