"""A study's [posting], with its posts and any table read and numbered."""

from collections import Counter

import numpy as np

from ambusite.inputs.reading import Inputs
from ambusite.readers.points import read_sites
from ambusite.readers.schedules import read_schedule
from sim.calibration.configuration import StatedPosting
from sim.errors import InputError
from sim.model.posting import OtherPost, Posting


def posting_of_study(inputs: Inputs) -> StatedPosting | None:
    """The study's posting. Stations without units are posts too, and have turnout times."""
    study, stations = inputs.study, inputs.stations
    if not (table := study.posting):
        return None
    lists = [(inputs.spare, True)]
    if table.posts:
        corners = read_sites(table.posts, noun="post")
        inputs.near.require(corners.path, corners.names, corners.degrees)
        lists.append((corners, False))
    rows = [
        (name, indoors, int(room))
        for of, indoors in lists
        for name, room in zip(of.names, of.capacity, strict=True)
    ]
    others = tuple(
        OtherPost(name, len(stations) + n, indoors, room)
        for n, (name, indoors, room) in enumerate(rows)
    )
    names = [*stations.names, *(post.name for post in others)]
    for name in (name for name, uses in Counter(names).items() if uses > 1):
        raise InputError(f'Two stations or posts are called "{name}". Give each its own name.')
    numbers = dict(
        zip(names, [*range(len(stations)), *range(-1, -1 - len(others), -1)], strict=True)
    )
    vehicle = table.vehicle or study.plan.clock
    posting = Posting(
        policy=table.policy,
        vehicle=study.vehicle_names.index(vehicle) if vehicle else 0,
        other_posts=others,
        capacities=tuple(stations.capacity.tolist()),
        schedule=read_schedule(table.file, numbers) if table.file else None,
        most_moves=table.most_moves,
        longest=table.longest_move,
        least_gain=table.least_gain_percent / 100,
        turnout_anywhere=table.in_log and bool(study.calls),
    )
    xy = inputs.projection.to_km(np.vstack([listed.degrees for listed, _ in lists]))
    return StatedPosting(posting, xy, study.standard, table.in_log)
