import json
import uuid
from pathlib import Path

import fsspec
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import molsweep as ms
from common import assert_same, simulated_seeds, small_sweep
from molsweep_store.claim import claim
from molsweep_store.locations import files_at
from processes import write_sweep

KEY, SECRET = "dummy-key-id", "dummy-secret-value"


@pytest.fixture(scope="module")
def options():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    region = {"region_name": "us-east-1"}
    yield {"key": KEY, "secret": SECRET, "endpoint_url": endpoint, "client_kwargs": region}
    server.stop()


@pytest.fixture
def s3(options):
    return fsspec.filesystem("s3", use_listings_cache=False, **options)


@pytest.fixture
def url(s3):
    bucket = uuid.uuid4().hex
    s3.call_s3("create_bucket", Bucket=bucket)
    return f"s3://{bucket}/cube.zarr"


def test_a_store_on_s3_runs_grows_and_is_repaired(run, s3, url, options, capsys):
    run(small_sweep(), url, storage_options=options)
    assert "through this client" not in capsys.readouterr().err
    s3.rm(f"{url}/signal/c.1.0.0")
    assert len(ms.verify(url, storage_options=options)) == 1
    grown = small_sweep(channel={"mu": [1000, 500]})
    cube = run(grown, url, storage_options=options).load()
    assert simulated_seeds(capsys) == 16 + 40
    assert_same(cube, run(grown))
    xr.testing.assert_equal(xr.open_zarr(url, storage_options=options, chunks=None), cube)
    stored = b"".join(s3.cat(s3.find(url)).values())
    assert KEY.encode() not in stored and SECRET.encode() not in stored


def test_parts_on_s3_are_gathered_by_a_pattern(run, url, options, capsys):
    folder = url.replace("cube.zarr", "parts")
    for number in (1, 2):
        run(small_sweep(), f"{folder}/{number}.zarr", part=(number, 2), storage_options=options)
    cube = run(small_sweep(), url, reuse=f"{folder}/*.zarr", storage_options=options)
    assert simulated_seeds(capsys) == 0
    assert_same(cube, run(small_sweep()))
    with pytest.raises(ms.InputError, match="matches no store"):
        run(small_sweep(), url, reuse=f"{folder}/other*", storage_options=options)


@pytest.mark.slow
def test_the_command_line_takes_credentials_from_the_environment(spawn, url, options, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    monkeypatch.setenv("AWS_ENDPOINT_URL", options["endpoint_url"])
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    sweep = write_sweep(Path("s.toml"), grid={"seeds": 5})
    said = "".join(spawn("run", sweep, "--store", url, "--workers", 1).communicate())
    status = spawn("status", url, "--format", "json").communicate()[0]
    assert json.loads(status)["complete"], said
    assert KEY not in said + status and SECRET not in said + status


def test_a_store_in_use_or_a_foreign_prefix_is_refused(run, s3, url, options):
    with claim(files_at(url, options)), pytest.raises(ms.StoreError, match="in use"):
        run(small_sweep(), url, storage_options=options)
    s3.pipe(f"{url}/notes.txt", b"precious")
    with pytest.raises(ms.StoreError, match="something other"):
        run(small_sweep(), url, storage_options=options)
    with pytest.raises(ms.StoreError, match="something other"):
        run(small_sweep(), f"{url}/notes.txt", storage_options=options)


def test_brackets_in_a_name_are_no_pattern(s3, url, options):
    bucket = url.rpartition("/")[0]
    ours, theirs = (files_at(f"{bucket}/{name}.zarr", options) for name in ("x[1]", "x1"))
    ours.put({"a/b": b"ours"})
    theirs.put({"a/b": b"theirs"})
    ours.copy({"a/b": "c"})
    ours.remove("a")
    assert (ours.keys(""), ours.get("c")) == (["c"], b"ours")
    assert (theirs.keys(""), theirs.get("a/b")) == (["a/b"], b"theirs")


def test_a_denied_delete_is_an_error(s3, url, options):
    files, bucket = files_at(url, options), url.split("/")[2]
    files.put({"a/b": b"kept"})
    denial = {"Effect": "Deny", "Principal": "*", "Action": "s3:DeleteObject"}
    allowed = {"Effect": "Allow", "Principal": "*", "Action": "s3:*"}
    rules = [rule | {"Resource": f"arn:aws:s3:::{bucket}/*"} for rule in (denial, allowed)]
    policy = json.dumps({"Version": "2012-10-17", "Statement": rules})
    s3.call_s3("put_bucket_policy", Bucket=bucket, Policy=policy)
    with pytest.raises(ms.StoreError, match="Cannot write"):
        files.remove("a")


def test_errors_show_no_credentials(run, cli, options):
    with pytest.raises(ms.StoreError, match="Check the address, the bucket") as refusal:
        run(small_sweep(), "s3://no-such-bucket/cube.zarr", storage_options=options)
    assert SECRET not in str(refusal.value)
    message = cli("status", f"s3://{KEY}:{SECRET}@bucket/cube.zarr", status=2).stderr
    assert "credentials" in message and SECRET not in message
