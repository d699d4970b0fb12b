"""Following a JSON register from page to page, and making sure that none is missing."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote_plus, urlencode, urljoin, urlsplit

from pipelines.common import files, limits
from pipelines.common.errors import ServiceError, TransientServiceError
from pipelines.settings.register_service import JsonFetching

_LARGEST_PARSED_FILE = 16 * limits.MIB  # a larger one is left to the reader, which streams it
_POINTER = re.compile(r"(has_?|.*\.)?next(_?(page|url|link|token|offset|cursor).*)?|cursor", re.I)
_ABSENT = object()


@dataclass(frozen=True)
class Page:
    number: int
    file: str  # its name in the archive
    url: str
    body: bytes  # as it is archived
    content: Any = None  # the parsed reply, unless it is a whole file that was not parsed

    @classmethod
    def read(
        cls, register: str, number: int, url: str, sent: bytes, kept: bytes, options: JsonFetching
    ) -> "Page":
        """Parse the reply that was `sent`. What is `kept` of it has the token masked."""
        is_lines = re.search(r"\.(jsonl|ndjson)(\.gz)?$", urlsplit(url).path, re.I)
        suffix = "zip" if sent.startswith(b"PK") else "jsonl" if is_lines else "json"
        name, content = f"page_{number}.{suffix}", None
        must_parse = options.is_paged or options.total
        if must_parse or len(sent) <= _LARGEST_PARSED_FILE:
            try:
                content = json.loads(sent, strict=False)
            except (ValueError, RecursionError):
                if must_parse:
                    raise TransientServiceError(
                        f"Page {number} of {register} is not valid JSON."
                    ) from None
        return cls(number, name, url, kept, content)

    def at(self, path: str | None) -> Any:
        """Return the value at a dotted path of the reply, or `_ABSENT`."""
        value = self.content
        if isinstance(value, dict) and path in value:  # a name with a dot, as in @odata.nextLink
            return value[path]
        for key in path.split(".") if path else ():
            if isinstance(value, list) and key.isdecimal() and int(key) < len(value):
                value = value[int(key)]
            else:
                value = value.get(key, _ABSENT) if isinstance(value, dict) else _ABSENT
        return value


def pages(
    get: Callable[[str, int], Page], options: JsonFetching, name: str, say: Callable[[str], None]
) -> Iterator[Page]:
    """Yield every page in turn. Raise ServiceError if they cannot be the whole register."""
    url: str | None = _numbered(options, pages=0, offers=0)
    seen: dict[str, int] = {}  # the number of the page that had each address, and each list
    number, offers, totals = 0, 0, []
    while url:
        number += 1
        if url in seen:
            raise _loop(name, f"page {number - 1} leads back to page {seen[url]}")
        if number > options.max_pages:
            raise ServiceError(f"{name} has more than register.max_pages, {number - 1:,} pages.")
        seen[url] = number
        page = get(url, number)
        if number == 1:
            _refuse_unfollowed_pages(page, options, name, say)
        yield page
        if not (options.is_paged or options.total):
            return
        records = _records(page, options, name)
        first = seen.setdefault(files.digest(records), number)
        if first != number and (records or page.at(options.next) not in (None, "", _ABSENT)):
            raise _loop(name, f"page {number} repeats page {first}")
        offers += len(records)
        if (total := _total(page, options, name)) is not None:
            totals.append(total)
        if options.next:
            url = _linked(page, options, name)
            if not records and url == page.url:  # some APIs end by giving the same cursor again
                break
        elif options.is_paged and records and not (totals and offers >= totals[-1]):
            url = _numbered(options, number, offers)
        else:
            break
    # Offers come and go while the pages are read, so any total that was stated will do.
    if totals and offers < min(totals):
        raise TransientServiceError(
            f"{name} says that it has {min(totals):,} offers, but its pages hold {offers:,}."
        )


def _numbered(options: JsonFetching, pages: int, offers: int) -> str:
    """Return the address of the page that follows so many pages and offers."""
    url = options.url or ""
    if options.offset_parameter:
        return _with_parameter(url, options.offset_parameter, offers)
    if options.page_parameter:
        return _with_parameter(url, options.page_parameter, options.first_page + pages)
    return url


def _linked(page: Page, options: JsonFetching, name: str) -> str | None:
    """Return the address that a page gives for the next, or None if it is the last."""
    pointer = page.at(options.next)
    if pointer is _ABSENT or pointer is None or pointer is False or pointer == "":
        return None
    if options.cursor_parameter and type(pointer) in (str, int):
        return _with_parameter(options.url or "", options.cursor_parameter, pointer)
    try:
        return urljoin(page.url, pointer.strip())
    except (AttributeError, ValueError):
        raise ServiceError(
            f"On page {page.number} of {name}, '{options.next}' is not an address. Check "
            "register.next."
        ) from None


def _with_parameter(url: str, key: str, value: object) -> str:
    parts = urlsplit(url)
    others = [each for each in parts.query.split("&") if unquote_plus(each.split("=")[0]) != key]
    return parts._replace(query="&".join([*filter(None, others), urlencode({key: value})])).geturl()


def _records(page: Page, options: JsonFetching, name: str) -> list[Any]:
    if not isinstance(records := page.at(options.records), list):
        place = f"has no list at '{options.records}'" if options.records else "is not a list"
        raise ServiceError(f"Page {page.number} of {name} {place}. Check register.records.")
    return records


def _total(page: Page, options: JsonFetching, name: str) -> int | None:
    """Return the total that a page states. Only the first page must state one."""
    if options.total and re.fullmatch("[0-9]{1,12}", stated := str(page.at(options.total))):
        return int(stated)
    if options.total and page.number == 1:
        raise ServiceError(
            f"Page 1 of {name} has no number at '{options.total}'. Check register.total."
        )
    return None


def _refuse_unfollowed_pages(
    first: Page, options: JsonFetching, name: str, say: Callable[[str], None]
) -> None:
    """Keep a missing or misspelt `next` from passing one page off as the whole register."""
    if options.is_paged and (not options.next or first.at(options.next) is not _ABSENT):
        return
    if found := next(_pointers(first.content), None):
        raise ServiceError(
            f"The reply of {name} points to a further page at '{found}', which register.next does "
            "not name."
        )
    if options.next and not options.total:
        say(f"Warning: the first page has no '{options.next}', so it is taken for the only one.")


def _pointers(content: Any, depth: int = 0) -> Iterator[str]:
    """Yield the paths, outside any list, whose name and value suggest a further page."""
    for key, value in content.items() if isinstance(content, dict) and depth < 4 else ():
        if _POINTER.fullmatch(key) and value:
            yield key
        yield from (f"{key}.{inner}" for inner in _pointers(value, depth + 1))


def _loop(name: str, how: str) -> ServiceError:
    return ServiceError(f"The pages of {name} run in a loop: {how}. Nothing was archived.")
