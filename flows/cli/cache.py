"""`radpl cache`: show or clear the features and networks that are kept between runs."""

import click

from radpl._utils.cache_folder import FEATURE_FILES, GRAPH_FILES, cache_files, cache_folder, cache_limit, is_cache_off
from radpl.errors import RadplError


@click.command()
@click.option(
    "--clear", is_flag=True, help="Delete the cached features and converted networks, but not downloaded weights."
)
def cache(clear: bool) -> None:
    """Show the cache's folder and size, or clear it.

    The cache keeps the features of images, so that later runs need not compute them again. Set RADPL_CACHE to use
    another folder, or to "off" to cache no features. Set RADPL_CACHE_SIZE to limit their size, for example to 10GB.
    """
    if (folder := cache_folder()) is None:
        raise RadplError("there is no cache, because there is no home folder; set RADPL_CACHE to a folder")
    kinds = {"Features": FEATURE_FILES, "Networks converted to ONNX": GRAPH_FILES}
    click.echo(f"Folder: {folder}")
    for kind, pattern in kinds.items():
        if clear:
            for path in list(cache_files(folder, pattern)):
                path.unlink(missing_ok=True)
        n_bytes = sum(path.stat().st_size for path in cache_files(folder, pattern))
        click.echo(f"{kind}: {n_bytes / 1e6:.1f} MB")
    if is_cache_off():
        click.echo("Features are not being kept, because RADPL_CACHE is off")
    else:
        click.echo(f"Size limit for features: {cache_limit() / 1e6:g} MB")
