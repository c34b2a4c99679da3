"""`radpl cache`: what is kept between runs."""

import click

from radpl._utils.cache_folder import FEATURE_FILES, GRAPH_FILES, cache_files, cache_folder, cache_limit, is_cache_off
from radpl.errors import RadplError


@click.command()
@click.option("--clear", is_flag=True, help="Delete the features and the converted networks. Downloads stay.")
def cache(clear: bool) -> None:
    """Show the cache's place and size.

    RADPL_CACHE names another folder, or is "off" to keep no features. RADPL_CACHE_SIZE is their limit, such as 10GB.
    """
    if (folder := cache_folder()) is None:
        raise RadplError("there is no cache, as there is no home folder; set RADPL_CACHE to a folder")
    kinds = {"Features": FEATURE_FILES, "Converted networks": GRAPH_FILES}
    if clear:
        for path in [path for pattern in kinds.values() for path in cache_files(folder, pattern)]:
            path.unlink(missing_ok=True)
    click.echo(f"Folder: {folder}")
    for kind, pattern in kinds.items():
        click.echo(f"{kind}: {sum(path.stat().st_size for path in cache_files(folder, pattern)) / 1e6:.1f} MB")
    click.echo(
        "Features are not being kept" if is_cache_off() else f"Features are kept up to {cache_limit() / 1e6:g} MB"
    )
