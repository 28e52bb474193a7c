"""`surveil plan`."""


def plan() -> None:
    raise NotImplementedError
