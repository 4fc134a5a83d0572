def parse_parity(amount: float | str) -> int:
    raise NotImplementedError
