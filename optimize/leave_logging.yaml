# A logging set-up that changes nothing; see other_swarms.py.
version: 1
incremental: true
