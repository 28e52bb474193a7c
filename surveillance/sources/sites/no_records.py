"""A hub's source, which has no records to give."""

from typing import NoReturn

from surveillance.errors import InputError


class NoRecords:
    def __getattr__(self, _: str) -> object:
        return self.read

    def read(self, *_: object) -> NoReturn:
        raise InputError(
            "this needs patient records, and a hub has only its sites' files. Run it at a site; "
            "`surveil sites MONITOR` compares them here. To plan or calibrate at a hub, give the "
            "monitor `assumptions` for all sites together"
        )

    def close(self) -> None:
        pass
