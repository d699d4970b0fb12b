"""Streaming offers out of a JSON text of any size and encoding, or saying what is wrong with it."""

import io
import json
import re
from collections.abc import Iterator
from typing import IO, Any

from pipelines.common import limits
from pipelines.common.encodings import code_page, marked_encoding
from pipelines.common.errors import InputError, LimitError

_CHUNK = limits.MIB
_SPACE = re.compile(r"[ \t\r\n]*")


class JsonLists:
    """Reads a list of offers, lists of such lists, or an offer or a list to a line.

    It reads one offer at a time, whatever the file's size.
    """

    def __init__(self, file: IO[bytes], name: str, declared: str | None) -> None:
        encoding = marked_encoding(file.read(4)) or code_page(file, name, declared)
        file.seek(0)
        self._file, self._name, self._encoding = io.TextIOWrapper(file, encoding), name, encoding
        self._text, self._at = "", 0
        self._decoder = json.JSONDecoder(strict=False)

    def items(self, records: str | None, key: str | None) -> Iterator[Any]:
        """Yield the offers. `read_offers` explains `records` and `key`."""
        is_lines = self._name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson"))
        if self._peek() not in ("[", "{"):
            raise self._no_list()
        if records and not is_lines and self._peek() == "{":
            yield from self._wrapped(records.split("."), records)
            if self._peek():
                raise self._invalid("text follows the list")
        while opening := self._peek():
            if opening == "[":
                yield from self._list(1)
                if not is_lines and self._peek():
                    raise self._invalid("text follows the list")
                continue
            offer = self._value()
            # One object alone may as well be a wrapper around the list, or an error message.
            is_lines = is_lines or bool(self._peek()) or key in offer
            if not is_lines:
                raise self._no_list()
            yield offer

    def _wrapped(self, keys: list[str], path: str) -> Iterator[Any]:
        """Read the object that starts here, and yield the items of its list at `keys`."""
        self._at += 1
        is_found = False
        while self._peek() != "}":
            key = self._value()
            if self._peek() != ":":
                raise self._invalid("an object is cut short")
            self._at += 1
            if self._peek() == ("{" if keys[1:] else "[") and key == keys[0]:
                yield from self._wrapped(keys[1:], path) if keys[1:] else self._list(1)
                is_found = True
            else:
                self._value()
            self._pass_comma("}", "an object")
        self._at += 1
        if not is_found:
            raise InputError(f"{self._name} has no list at '{path}', which register.records names.")

    def _list(self, depth: int) -> Iterator[Any]:
        if depth > limits.JSON_DEPTH:
            raise self._too_deep()
        self._at += 1
        while (opening := self._peek()) != "]":
            if opening == "[":
                yield from self._list(depth + 1)
            else:
                yield self._value()
            self._pass_comma("]", "a list")
        self._at += 1

    def _pass_comma(self, closing: str, what: str) -> None:
        """Step over the comma after an item, which only the last one may lack."""
        if self._peek() == ",":
            self._at += 1
        elif self._peek() != closing:
            raise self._invalid(f"{what} is cut short")

    def _value(self) -> Any:
        while True:
            try:
                value, end = self._decoder.raw_decode(self._text, self._at)
            except RecursionError:
                raise self._too_deep() from None
            except ValueError as error:
                if len(self._text) - self._at > limits.OFFER_BYTES:
                    raise self._invalid(
                        "an offer is malformed or above the limit of "
                        f"{limits.OFFER_BYTES // limits.MIB} MiB"
                    ) from None
                if not self._refill():
                    raise self._invalid(getattr(error, "msg", "a number is too long")) from None
                continue
            # A number that ends with the text so far may go on in the next chunk.
            if end < len(self._text) or not self._refill():
                self._at = end
                return value

    def _peek(self) -> str:
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._refill():
                return self._text[self._at : self._at + 1]

    def _refill(self) -> bool:
        try:
            more = self._file.read(_CHUNK)
        except UnicodeError:
            raise self._invalid(f"it is not all in {self._encoding.upper()}") from None
        if more:
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

    def _no_list(self) -> InputError:
        return InputError(f"{self._name} is not a JSON list of offers, nor JSON Lines.")

    def _invalid(self, reason: str) -> InputError:
        return InputError(f"{self._name} is not valid JSON: {reason}.")

    def _too_deep(self) -> LimitError:
        return LimitError(f"{self._name} nests JSON deeper than the limit of {limits.JSON_DEPTH}.")
