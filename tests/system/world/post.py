"""News on its way to the product. The post is the record of what the product has been told, and when."""

import csv
import io
from collections import defaultdict
from dataclasses import dataclass
from itertools import count


@dataclass(eq=False, kw_only=True)
class News:
    told: int | None = None
    """The moment at which it was first handed to the product."""
    superseded_by: "News | None" = None
    """A correction, which goes in its place if both are due."""

    def rows(self):
        """Yields the name of a file and a row of it: a dict for CSV, or else bytes."""
        raise NotImplementedError

    def arrive(self, moment):
        self.told = self.told or moment


class Post:
    def __init__(self, world):
        self.world, self._waiting, self._numbers = world, [], count(1)
        self.lines = {}
        """The news on each line of each file, by which the operator knows a row in quarantine."""

    def send(self, sender, news, delay=0):
        """`delay` is in half days."""
        self._waiting.append((self.world.half_days + delay, sender, news))

    @property
    def due(self):
        return any(due <= self.world.half_days for due, _, _ in self._waiting)

    def hurry(self, sender):
        self._waiting = [(0 if by is sender else due, by, news) for due, by, news in self._waiting]

    def deliver(self, folder):
        """Write what is due, and return the files."""
        now, files = self.world.half_days, defaultdict(list)
        arrived = [news for due, _, news in self._waiting if due <= now]
        self._waiting = [letter for letter in self._waiting if letter[0] > now]
        for news in dict.fromkeys(arrived):
            for name, row in () if news.superseded_by in arrived else news.rows():
                files[name].append((news, row))
            news.arrive(self.world.moment())
        return [
            self._write(folder / f"{next(self._numbers):04}-{name}", rows) for name, rows in files.items()
        ]

    def _write(self, path, rows):
        table = isinstance(rows[0][1], dict)
        self.lines |= {(path.name, line): news for line, (news, _) in enumerate(rows, 1 + table)}
        content = [row for _, row in rows]
        path.write_bytes(as_csv(content) if table else b"\n".join(content) + b"\n")
        return path


def as_csv(rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, list({column: None for row in rows for column in row}), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()
