"""Random edits to a campaign folder, of the kinds that users make between two runs."""

import copy
import os
import shutil
from functools import reduce
from pathlib import Path

import yaml


class Editor:
    """`choices` has the values of some dotted keys, where None leaves the key to its default.

    `write(path, version)` makes one of `files`, the user's own. The config's `listed` key, if there
    is one, lists some of those that are cubes.
    """

    def __init__(self, rng, folder, config, choices, files, write, listed=None):
        self.rng, self.folder, self.config = rng, folder, copy.deepcopy(config)
        self.choices, self.files, self.write, self.listed = choices, files, write, listed
        self.contents, self.history = {}, []
        for name in files:
            self._put(name, 0)
        self.set("plots.dpi", 40)

    def edits(self, count):
        """Every kind comes once before any comes again."""
        kinds = [self.change, self.change, self.overwrite, self.delete, self.touch, self.copy]
        kinds += [self.relist] * bool(self.listed)
        for i in range(count):
            if i % len(kinds) == 0:
                self.rng.shuffle(kinds)
            self.history.append((kinds[i % len(kinds)].__name__, kinds[i % len(kinds)]()))
            yield

    def change(self):
        key = self.rng.choice(list(self.choices))
        others = [value for value in self.choices[key] if value != self._get(key)]
        return self.set(key, self.rng.choice(others))

    def relist(self):
        listed = self._get(self.listed)
        cubes = [name for name in self.files if name.endswith(".fits")]
        name = self.rng.choice([name for name in cubes if [name] != listed])
        return self.set(self.listed, sorted(set(listed) ^ {name}))

    def overwrite(self):
        """Its time of modification stays, as with `cp -p`."""
        name = self.rng.choice(self.files)
        before = (self.folder / name).stat()
        self._put(name, self.rng.randrange(3))
        os.utime(self.folder / name, ns=(before.st_atime_ns, before.st_mtime_ns))
        return name

    def delete(self):
        """One result, or all of its kind in its folder."""
        made = self._made()
        path = self.rng.choice(made)
        whole = self.rng.random() < 0.5
        for each in made:
            if each == path or (whole and each.parent == path.parent):
                each.unlink()
        return path, whole

    def touch(self):
        for path in self.rng.sample(self._made(), 1) + [self.folder / f for f in self.files]:
            path.touch()

    def copy(self):
        """With new inodes and times, and without Snakemake's records."""
        old, self.folder = self.folder, self.folder.with_name(f"{self.folder.name}+")
        ignored = shutil.ignore_patterns(".snakemake")
        shutil.copytree(old, self.folder, copy_function=shutil.copy, ignore=ignored)

    def set(self, key, value):
        *sections, name = key.split(".")
        section = reduce(lambda above, name: above.setdefault(name, {}), sections, self.config)
        section[name] = value
        if value is None:
            del section[name]
        (self.folder / "config" / "config.yaml").write_text(yaml.safe_dump(self.config))
        return key, value

    def assert_users_files_are_unchanged(self):
        assert self.contents == {name: (self.folder / name).read_bytes() for name in self.files}

    def _get(self, key):
        return reduce(lambda above, name: (above or {}).get(name), key.split("."), self.config)

    def _put(self, name, version):
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        self.write(path, version)
        self.contents[name] = path.read_bytes()

    def _made(self):
        found = sorted(self.folder.glob("out/**/[!.]*.*"))
        own = {Path(self.folder, name) for name in self.files}
        return [path for path in found if path.suffix in (".nc", ".fits") and path not in own]
