"""A file layer that knows what a power cut would leave, and that can fail."""

import errno

from iocheck.extmem.files.filesystem import FileSystem


class Journal:
    """What the folder of one run has been through. `images` are the states that a power cut could leave it in."""

    def __init__(self, fail_at=None, error=errno.EIO):
        self.fail_at, self.error = fail_at, error
        self.operations = []
        self.images = {}
        # A file is a list that holds its synced content, so that a rename moves it whole.
        self.entries = {}
        self.synced_entries = {}

    def before(self, operation):
        # Data that was not synced is lost. Changes to the folder are lost, kept, or kept only where they remove or replace.
        changed = {name: file for name, file in self.entries.items() if name in self.synced_entries}
        for entries in (self.synced_entries, self.entries, changed):
            image = {name: file[0] for name, file in entries.items()}
            # Files that no manifest names yet cannot matter, beyond being there.
            self.images.setdefault(
                frozenset((name, data) for name, data in image.items() if data or "." not in name), image
            )
        self.operations.append(operation)
        if len(self.operations) - 1 == self.fail_at:
            raise OSError(self.error, "injected failure")

    def file_system(self, folder, direct=False):
        return _Recording(folder, self)


class _Recording(FileSystem):
    def __init__(self, folder, journal):
        super().__init__(folder)
        self.journal = journal

    def reading(self, name):
        self.journal.before("read")
        return super().reading(name)

    def create(self, name):
        self.journal.before("create")
        super().create(name)
        self.journal.entries[name] = [b""]

    def write(self, name, offset, data):
        self.journal.before("write")
        super().write(name, offset, data)

    def sync(self, name):
        self.journal.before("sync")
        if name == ".":
            self.journal.synced_entries = dict(self.journal.entries)
        else:
            self.journal.entries[name][0] = (self.folder / name).read_bytes()

    def rename(self, name, new_name):
        self.journal.before("rename")
        super().rename(name, new_name)
        self.journal.entries[new_name] = self.journal.entries.pop(name)

    def remove(self, name):
        self.journal.before("remove")
        super().remove(name)
        self.journal.entries.pop(name, None)
