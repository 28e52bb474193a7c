"""The sequential tests as a user configures them."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from surveillance.protocol.spec import Probability, Spec

TEST_LABELS = {"sprt": "SPRT", "cusum": "CUSUM", "maxsprt": "MaxSPRT"}

Alternative = Annotated[float, Field(gt=1, le=1000)]


class Sprt(Spec):
    relative_incidence: Alternative
    alpha: Probability
    beta: Probability

    @model_validator(mode="after")
    def _boundaries_apart(self) -> Self:
        if self.alpha + self.beta >= 1:
            raise ValueError("alpha + beta must be below 1; beta is the chance of a missed signal")
        return self


class Cusum(Spec):
    relative_incidence: Alternative
    threshold: Annotated[float, Field(gt=0)]
