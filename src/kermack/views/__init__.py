"""Pictures and pages. Rooms: `plots` of results and fits, the `diagram`, the `report` and the `explorer`."""
