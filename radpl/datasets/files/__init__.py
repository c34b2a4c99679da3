"""The files of a folder or an archive: listing them, and telling what each is by its name or its first bytes."""
