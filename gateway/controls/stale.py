"""Says which resolved parties and contracts a control has outdated, so that the rest can stay."""


class Stale:
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.firms: set[str] = set()
        self.all_firms = False
        self.contracts = False
