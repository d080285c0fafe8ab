"""Gradients, couplings of first and second order, and Born corrections."""

from .analytic import AnalyticCouplings, analytic
from .born import BornCorrection, DiatomicTerms, adiabatic_curve, born
from .finite_difference import FiniteDifferences, finite_difference
from .hellmann_feynman import hellmann_feynman, momentum_terms, stresses
from .response import ResponseCouplings, response
from .result import Couplings
from .second_order import SecondOrderCouplings, second_order

__all__ = [
    "AnalyticCouplings",
    "BornCorrection",
    "Couplings",
    "DiatomicTerms",
    "FiniteDifferences",
    "ResponseCouplings",
    "SecondOrderCouplings",
    "adiabatic_curve",
    "analytic",
    "born",
    "finite_difference",
    "hellmann_feynman",
    "momentum_terms",
    "response",
    "second_order",
    "stresses",
]
