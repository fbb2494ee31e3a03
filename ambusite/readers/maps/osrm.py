"""Travel times from the table service of the user's OSRM server."""

import http.client
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from scipy.spatial.distance import cdist

from sim.arrays import Floats
from sim.errors import InputError
from sim.geo.projection import Projection
from sim.geo.routing import Routes, with_legs

_TIMEOUT_SECONDS = 120


@dataclass(frozen=True)
class OsrmRouter:
    """Talks to the named server alone: through no proxy, and following no redirect.

    A request has at most `batch` sources and `batch` destinations, as `--max-table-size` demands.
    """

    url: str
    profile: str
    batch: int
    projection: Projection
    off_road_kmh: float
    _missing: list[int] = field(default_factory=list)

    @property
    def pairs_without_route(self) -> int:
        """How many of the pairs asked for so far had no route."""
        return sum(self._missing)

    def off_road_km(self, xy: Floats, origins: bool = False) -> Floats:
        return self._table(xy[:1], xy)[3][0]  # type: ignore[no-any-return]

    def towards(self, targets: Floats) -> Callable[[Floats], Routes]:
        def routes(origins: Floats) -> Routes:
            minutes, km, first_leg, last_leg = self._table(origins, targets)
            self._missing.append(int(np.isnan(minutes).sum()))
            return with_legs(
                Routes(minutes, km),
                first_leg + last_leg,
                cdist(origins, targets),
                self.off_road_kmh,
            )

        return routes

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
        address = urlsplit(self.url)
        kind = (
            http.client.HTTPSConnection if address.scheme == "https" else http.client.HTTPConnection
        )
        try:
            connection = kind(address.netloc, timeout=_TIMEOUT_SECONDS)
            try:
                connection.request("GET", address.path.rstrip("/") + path)
                response = connection.getresponse()
                body = response.read()
            finally:
                connection.close()
        except (OSError, http.client.HTTPException) as error:
            raise InputError(
                f"The OSRM server at {self.url} cannot be reached: {error}. Check [travel] osrm."
            ) from None
        try:
            answer = json.loads(body)
            return {**answer, "code": answer["code"]}
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.url} answered with HTTP {response.status}, not as an OSRM server does."
            ) from None
