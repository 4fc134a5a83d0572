import click


@click.command()
def export() -> None:
    raise NotImplementedError


@click.command()
def plot() -> None:
    raise NotImplementedError
