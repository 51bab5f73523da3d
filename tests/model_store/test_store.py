"""One suite for a folder and for S3."""

import json
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from pathlib import Path

import fsspec
import pytest

import cmsm
from model_store import ModelStore, backends
from tests.support.processes import Service
from tests.support.samples import assert_same, grid, linear, quick_fit

FIXTURES = Path(__file__).parents[1] / "fixtures"
TENSORS = ("outcome", "population", "surface", "treatment")
FILES = ["manifest.json", *(f"{name}.safetensors" for name in TENSORS)]


@pytest.fixture(scope="module")
def models():
    return [quick_fit(linear(), "t", "y", steps=2, seed=seed) for seed in range(3)]


@pytest.fixture
def store(location):
    return ModelStore(location)


@pytest.fixture
def fs(location):
    return fsspec.url_to_fs(location, use_listings_cache=False)[0]


def test_a_loaded_model_answers_as_the_saved_one(store, fs, location, spatial):
    spatial = deepcopy(spatial)
    version, copy = store.save("m", spatial), store.load("m")
    assert (copy.name, copy.version, store.versions("m")) == ("m", version, [version])
    assert copy.capo_bounds(grid()) == spatial.capo_bounds(grid())
    assert copy.apo_bounds() == spatial.apo_bounds()
    assert (
        sorted(Path(path).name for path in fs.ls(f"{location}/m/{version}", detail=False)) == FILES
    )


def test_the_same_data_and_seed_give_the_same_version(store, models):
    assert store.save("a", models[0]) == store.save("b", quick_fit(linear(), "t", "y", steps=2))
    assert store.names() == ["a", "b"]


def test_the_last_save_is_current_until_another_is_promoted(store, models):
    first, second = (store.save("m", model) for model in models[:2])
    store.save("m", models[2], promote=False)
    assert store.load("m").version == second
    store.promote(f"m@{first}")
    assert store.load("m").version == first
    assert store.load(f"m@{second}").version == second


def test_removal_spares_the_current_version_while_there_are_others(store, models):
    first, second = (store.save("m", model) for model in models[:2])
    with pytest.raises(cmsm.InputError, match="Promote another first"):
        store.remove(f"m@{second}")
    store.remove(f"m@{first}")
    assert store.versions("m") == [second]
    store.remove("m")
    assert store.names() == []


def test_an_absent_model_or_version_is_named(store, models):
    version = store.save("pm25", models[0])
    with pytest.raises(cmsm.ModelNotFoundError, match='Did you mean "pm25"'):
        store.load("pm2.5")
    with pytest.raises(cmsm.ModelNotFoundError, match=version):
        store.load(f"pm25@{'0' * 16}")


@pytest.mark.parametrize(
    "name", ["../m", "a/b", "/m", "..", ".hidden", "a\\b", "", "m\n", "m@../x", "m*", "x" * 65]
)
def test_a_name_cannot_leave_the_store(tmp_path, models, name):
    store = ModelStore(tmp_path / "store")
    for action in (
        store.load,
        store.remove,
        store.versions,
        lambda name: store.save(name, models[0]),
    ):
        with pytest.raises(cmsm.InputError, match="Give a name"):
            action(name)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize(
    "damage",
    [lambda b: b[:-20], lambda b: b[:-9] + bytes([b[-9] ^ 1]) + b[-8:]],
    ids=["cut", "changed"],
)
def test_a_damaged_file_is_refused_by_name_and_saving_again_mends_it(
    store, fs, location, models, file, damage
):
    version = store.save("m", models[0])
    path = f"{location}/m/{version}/{file}"
    fs.pipe_file(path, damage(fs.cat_file(path)))
    with pytest.raises(cmsm.StoreError, match=f"m@{version} is damaged: {file}"):
        store.load("m")
    store.save("m", models[0])
    assert store.load("m").version == version


def test_a_newer_format_is_refused_by_name(store, fs, location, models):
    version = store.save("m", models[0])
    fs.pipe_file(f"{location}/m/{version}/manifest.json", b'{"format_version": 99}')
    with pytest.raises(cmsm.StoreError, match=f"m@{version} is in format 99.*Upgrade"):
        store.load("m")


def test_writers_at_once_all_succeed(store, location, models):
    with ThreadPoolExecutor(6) as pool:
        versions = set(pool.map(lambda model: ModelStore(location).save("m", model), models * 2))
    assert set(store.versions("m")) == versions
    assert {store.load(f"m@{version}").version for version in versions} == versions
    assert store.resolve("m")[1] in versions


@pytest.mark.parametrize("writes", range(len(FILES) + 1))
def test_a_full_disk_at_any_write_leaves_the_store_whole(monkeypatch, store, models, writes):
    old, allowed = store.save("m", models[0]), iter(range(writes))

    def until_full(write):
        def limited(*arguments):
            if next(allowed, None) is None:
                raise OSError(28, "No space left on device")
            return write(*arguments)

        return limited

    monkeypatch.setattr(backends, "_write", until_full(backends._write))
    monkeypatch.setattr(backends.Bucket, "put", until_full(backends.Bucket.put))
    with pytest.raises(cmsm.StoreError, match="No space left"):
        store.save("m", models[1])
    assert store.load("m").version == old
    assert len([store.load(f"m@{version}") for version in store.versions("m")]) == 1 + (
        writes == len(FILES)
    )


@pytest.mark.slow
def test_two_replicas_give_equal_answers_and_share_the_cache(s3, redis, demo):
    ModelStore(f"{s3}/replicas").save("demo", demo)
    with (
        Service(f"{s3}/replicas", redis_url=redis.url) as one,
        Service(f"{s3}/replicas", redis_url=redis.url) as two,
    ):
        first, second = (replica.answer("/apo-bounds", model="demo") for replica in (one, two))
        redis.client.flushall()
        fresh = two.answer("/apo-bounds", model="demo")
    assert second.pop("cache") == {"hits": 128, "misses": 0}
    assert first == fresh == second | {"cache": {"hits": 0, "misses": 128}}


@pytest.mark.parametrize(
    ("folder", "name"),
    [(path.parent.name, path.stem) for path in sorted(FIXTURES.glob("*/*.json"))],
)
def test_stored_models_keep_their_answers_and_their_versions(tmp_path, folder, name):
    model = ModelStore(FIXTURES / folder).load(name)
    assert ModelStore(FIXTURES / folder).resolve(name)[1] == ModelStore(tmp_path).save(name, model)
    recorded = json.loads((FIXTURES / folder / f"{name}.json").read_text())
    assert_same(model.apo_bounds(**recorded["question"]), recorded["apo"], rtol=1e-4)
    capo = model.capo_bounds(recorded["x"], **recorded["question"])
    assert_same(capo, recorded["capo"], rtol=1e-4)
    assert capo.overlap.tolist() == recorded["capo"]["overlap"]


def test_a_model_keeps_its_rows_doses_and_a_digest_of_its_data(tmp_path, models):
    data = linear()
    ModelStore(tmp_path).save("m", models[0])
    model = ModelStore(tmp_path).load("m")
    assert model.reference.doses.tolist() == data.t.tolist()

    data[["y", "t", "x"]].assign(unused=1).to_parquet(tmp_path / "same.parquet")
    same, changed = (
        quick_fit(rows, "t", "y", ["x"], steps=1, seed=5).card.data_digest
        for rows in (tmp_path / "same.parquet", data.assign(x=data.x + 1e-9 * (data.index == 7)))
    )
    assert same == model.card.data_digest != changed
