"""`surveil simulate`."""


def simulate() -> None:
    raise NotImplementedError
