import click


@click.command()
def repair() -> None:
    raise NotImplementedError
