"""Responses that are written before the search has ended, by a sweep that is likely to be its last."""

from pathlib import Path

from scacopf.formats.files import write_error
from scacopf.grid.case import State, is_same
from scacopf.recourse.replies import Written
from scacopf.results.responses import WrittenResponses


class ResponseDraft:
    """Its text goes where `solution2.txt` grows.
    No checkpoint counts on it, so a killed run loses only time."""

    def __init__(self, partial: Path, outages: int, text: bool) -> None:
        self.text, self._partial, self._outages = text, partial, outages
        self._base: State | None = None
        self._responses = WrittenResponses.empty(outages)

    def begin(self, base: State) -> None:
        self.drop()
        self._base = base

    def add(self, batch: Written) -> None:
        if self.text:
            try:
                with open(self._partial, "ab") as stream:
                    stream.write(batch.text)
            except OSError as error:
                self.drop()  # Its last text may be torn, and the resumed run needs the room.
                raise write_error(self._partial, error) from error
            self._responses.count_text(batch.text)
        self._responses.add(batch)

    def drop(self) -> None:
        self._base, self._responses = None, WrittenResponses.empty(self._outages)
        try:
            self._partial.unlink(missing_ok=True)
        except OSError as error:
            raise write_error(self._partial, error) from error

    def responses_to(self, base: State) -> WrittenResponses | None:
        """None if the draft is for another base case."""
        return self._responses if self._base is not None and is_same(self._base, base) else None
