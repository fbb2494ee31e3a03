"""Travel times from the table service of the user's OSRM server."""

import http.client
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from scipy.spatial.distance import cdist

from sim.arrays import Floats, Ints
from sim.errors import InputError
from sim.geo.projection import Projection
from sim.geo.routing import Routes, with_legs

_TIMEOUT_SECONDS = 120
_BUSY, _WAITS, _LONGEST_WAIT = (429, 503), (0.5, 1, 2, 4), 30
_SAME_KM = 0.002
_LARGEST_ISLAND_KM = 100.0


@dataclass(frozen=True)
class OsrmRouter:
    """Talks to the named server alone: through no proxy, and following no redirect.

    A request has at most `batch` sources and `batch` destinations, as `--max-table-size` demands.

    OSRM puts places on their nearest roads only if all those of a request lie in one small
    component, such as an island. Otherwise it moves them to the main network. So the trips within
    each such component are asked for again, apart, and the times do not depend on `batch`.
    """

    url: str
    profile: str
    batch: int
    projection: Projection
    off_road_kmh: float
    _missing: list[int] = field(default_factory=list)
    _own_legs: dict[bytes, float] = field(default_factory=dict)
    _companions: dict[bytes, bool] = field(default_factory=dict)

    @property
    def pairs_without_route(self) -> int:
        """How many of the pairs asked for so far had no route."""
        return sum(self._missing)

    def off_road_km(self, xy: Floats, origins: bool = False) -> Floats:
        far_apart = xy[[0, cdist(xy[:1], xy).argmax()]]
        return np.asarray(self._table(far_apart, xy)[3].max(axis=0))

    def towards(self, targets: Floats) -> Callable[[Floats], Routes]:
        def routes(origins: Floats) -> Routes:
            table = self._table(origins, targets)
            for rows, columns in self._islands(origins, targets, table):
                table[:, rows[:, None], columns] = self._table(origins[rows], targets[columns])
            minutes, km, first_leg, last_leg = table
            self._missing.append(int(np.isnan(minutes).sum()))
            return with_legs(
                Routes(minutes, km),
                first_leg + last_leg,
                cdist(origins, targets),
                self.off_road_kmh,
            )

        return routes

    def _islands(
        self, origins: Floats, targets: Floats, table: Floats
    ) -> Iterator[tuple[Ints, Ints]]:
        """The origins and the targets in each small component that has both."""
        rows = self._moved(origins, table[2].max(axis=1))
        if not len(rows):
            return
        columns = self._moved(targets, table[3].max(axis=0))
        while len(rows) and len(columns):
            with_it = [
                np.array([self._together(origins[rows[0]], place) for place in places], bool)
                for places in (origins[rows], targets[columns])
            ]
            with_it[0][0] = True
            if with_it[1].any():
                yield rows[with_it[0]], columns[with_it[1]]
            rows, columns = rows[~with_it[0]], columns[~with_it[1]]

    def _moved(self, places: Floats, legs: Floats) -> Ints:
        """The places that have a nearer road than the one that these legs go to."""
        off_road = np.flatnonzero(legs > _SAME_KM)
        own = np.array([self._own_leg(place) for place in places[off_road]])
        return off_road[own < legs[off_road] - _SAME_KM]

    def _own_leg(self, place: Floats) -> float:
        if (key := place.tobytes()) not in self._own_legs:
            self._own_legs[key] = float(self._block(place[None], place[None])[2:].max())
        return self._own_legs[key]

    def _together(self, moved: Floats, place: Floats) -> bool:
        """Whether a place that OSRM moves stays on its own road in a request with this other."""
        if np.hypot(*(moved - place)) > _LARGEST_ISLAND_KM:
            return False
        if (key := moved.tobytes() + place.tobytes()) not in self._companions:
            leg = self._block(moved[None], place[None])[2].item()
            self._companions[key] = leg < self._own_leg(moved) + _SAME_KM
        return self._companions[key]

    def _table(self, origins: Floats, targets: Floats) -> Floats:
        """By origin and target: minutes and km (NaN without a route), and both ends' legs."""
        table = np.empty((4, len(origins), len(targets)))
        for row in range(0, len(origins), self.batch):
            for column in range(0, len(targets), self.batch):
                rows, columns = slice(row, row + self.batch), slice(column, column + self.batch)
                table[:, rows, columns] = self._block(origins[rows], targets[columns])
        return table

    def _block(self, origins: Floats, targets: Floats) -> Floats:
        degrees = self.projection.to_degrees(np.vstack([origins, targets]))
        places, numbers = (
            ";".join(f"{lon:.6f},{lat:.6f}" for lat, lon in degrees),
            list(map(str, range(len(degrees)))),
        )
        sources, destinations = ";".join(numbers[: len(origins)]), ";".join(numbers[len(origins) :])
        answer = self._get(
            f"/table/v1/{self.profile}/{places}?sources={sources}&destinations={destinations}"
            "&annotations=duration,distance&generate_hints=false"
        )
        shape = len(origins), len(targets)
        if answer["code"] == "TooBig" and max(shape) > 1:
            if shape[0] > shape[1]:
                return np.concatenate(
                    [self._block(half, targets) for half in np.array_split(origins, 2)], axis=1
                )
            return np.concatenate(
                [self._block(origins, half) for half in np.array_split(targets, 2)], axis=2
            )
        if answer["code"] == "NoTable":
            return np.stack([np.full(shape, np.nan)] * 2 + [np.zeros(shape)] * 2)
        if answer["code"] != "Ok":
            raise InputError(
                f"The OSRM server at {self.url} answered {answer['code']}: "
                f"{answer.get('message', '')}"
            )
        try:
            first, last = (
                np.array([end["distance"] for end in answer[key]])
                for key in ("sources", "destinations")
            )
            seconds, metres = (
                np.array(answer[key], float).reshape(shape) for key in ("durations", "distances")
            )
            return np.stack(
                np.broadcast_arrays(
                    seconds / 60, metres.clip(0) / 1000, first[:, None] / 1000, last / 1000
                )
            )
        except (KeyError, TypeError, ValueError):
            raise InputError(f"The OSRM server at {self.url} sent an incomplete table.") from None

    def _get(self, path: str) -> dict[str, Any]:
        """The server's answer. One that says that it is busy is asked again, a few times."""
        response, body = self._request(path)
        for seconds in _WAITS:
            if response.status in _BUSY:
                asked = response.getheader("Retry-After", "")
                time.sleep(min(int(asked), _LONGEST_WAIT) if asked.isdecimal() else seconds)
                response, body = self._request(path)
        if response.status in _BUSY:
            raise InputError(
                f"The OSRM server at {self.url} is busy: it answered HTTP {response.status} "
                f"{len(_WAITS) + 1} times. Try again later, or run a server of your own."
            )
        try:
            answer = json.loads(body)
            return {**answer, "code": answer["code"]}
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.url} answered with HTTP {response.status}, not as an OSRM server does."
            ) from None

    def _request(self, path: str) -> tuple[http.client.HTTPResponse, bytes]:
        address = urlsplit(self.url)
        kind = (
            http.client.HTTPSConnection if address.scheme == "https" else http.client.HTTPConnection
        )
        try:
            connection = kind(address.netloc, timeout=_TIMEOUT_SECONDS)
            try:
                connection.request("GET", address.path.rstrip("/") + path)
                response = connection.getresponse()
                return response, response.read()
            finally:
                connection.close()
        except (OSError, http.client.HTTPException) as error:
            raise InputError(
                f"The OSRM server at {self.url} cannot be reached: {error}. Check [travel] osrm."
            ) from None
