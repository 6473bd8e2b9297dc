"""Starts a private Ray that stays on loopback, or joins a running cluster."""

import json
import logging
import os
import secrets
import socket
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from cluster.jobs import ClusterError, JoinError
from cluster.messages import Connected, Joining, PoolSettings

_CONNECT_SECONDS = 5.0

# With a fixed hash seed, every worker iterates over a set of strings in the same order.
_JOB_ENV = {"PYTHONHASHSEED": "0"}
_RAY_ENV = {
    **_JOB_ENV,
    # Ray then binds to loopback, and skips a route lookup towards a public address. This is also
    # safe for a driver that joins a cluster, since that uses the address of its node.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1",
}


def connect(settings: PoolSettings, notify: Callable[[object], None]) -> None:
    """Connect this process to Ray. It changes the environment, so only the relay calls it."""
    if settings.address is None:
        _start_private(settings)
    else:
        _join(settings, settings.address, notify)
    notify(Connected())


def start_node(ip: str, options: list[str]) -> None:
    """Run `ray start --block` in this process, for a node whose address is `ip`."""
    os.environ.update(_RAY_ENV)
    from ray._private import ray_constants, services
    from ray.scripts.scripts import start

    _disable_services()
    # Enable multi-node clusters, in this process only. Ray would then find its own IP address by
    # looking up the route to a public one, even though it is given `ip`, so replace that lookup.
    ray_constants.ENABLE_RAY_CLUSTER = True
    services.get_node_ip_address = lambda address=None: ip
    fixed = ["--block", "--num-gpus=0", '--resources={"TPU": 0}', "--disable-usage-stats"]
    start([*fixed, f"--node-ip-address={ip}", *options])


def parse_address(address: str) -> tuple[str, int] | None:
    """Return the host and port of a cluster's head, or None for `auto`.

    >>> parse_address("10.0.0.1:6379"), parse_address("auto")
    (('10.0.0.1', 6379), None)
    """
    if address == "auto":
        return None
    rule = "a cluster's address is its head's HOST:PORT, such as 10.0.0.1:6379, or auto"
    if "://" in address:
        raise JoinError(
            f"{rule}; got {address!r}. Ray Client and dashboard addresses do not work: "
            "run the command on a node of the cluster"
        )
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise JoinError(f"{rule}; got {address!r}")
    return host, port


def _start_private(settings: PoolSettings) -> None:
    # Settings meant for some other cluster must not reach this one.
    for name in [name for name in os.environ if name.startswith("RAY_")]:
        if name.startswith(("RAY_AUTH", "RAY_JOB", "RAY_REDIS", "RAY_ADDRESS", "RAY_ENABLE_K8S")):
            del os.environ[name]
    os.environ.update(_RAY_ENV, RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    import ray

    _disable_services()
    ray.init(
        address="local",
        num_cpus=settings.workers,
        num_gpus=0,
        resources={"TPU": 0},  # Detecting TPUs would send a cloud metadata request.
        include_dashboard=False,
        log_to_driver=False,
        logging_level=logging.WARNING,
        _temp_dir=str(Path.cwd()),
        _system_config={"enable_metrics_collection": False},
    )


def _disable_services() -> None:
    import ray
    from ray._private.node import Node

    # The API server sends requests to cloud metadata addresses, even with usage statistics and
    # the dashboard off. No option prevents that, so it must not start.
    if not hasattr(Node, "start_api_server"):
        raise ClusterError(
            f"Ray {ray.__version__} cannot be kept from contacting other machines; "
            "install the version of Ray that this package requires"
        )
    # The autoscaler and the log monitor only slow the start: workers forward their own output.
    for name in ("start_api_server", "start_monitor", "start_log_monitor"):
        setattr(Node, name, lambda *_args, **_kwargs: None)


def _join(settings: PoolSettings, address: str, notify: Callable[[object], None]) -> None:
    if head := parse_address(address):
        _check_reachable(address, head)
    os.environ.update(_RAY_ENV)
    os.environ.pop("RAY_ADDRESS", None)
    os.environ.setdefault("RAY_AUTH_MODE", "token")  # Not the default in older versions of Ray.
    # Under `ray job submit`, the job has a runtime environment of its own, and Ray refuses a key
    # that we set too. Overriding is safe: we keep the job's modules, and its `excludes` were
    # applied when those were uploaded.
    job = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}")).get("runtime_env") or {}
    modules = [*settings.packages, *(job.get("py_modules") or ())]
    os.environ["RAY_OVERRIDE_JOB_RUNTIME_ENV"] = "1"
    import ray

    notify(Joining())
    try:
        ray.init(
            address=address,
            log_to_driver=False,
            logging_level=logging.WARNING,
            runtime_env={"py_modules": modules, "excludes": ["__pycache__"], "env_vars": _JOB_ENV},
        )
    except Exception as error:
        cause = f"{error} ({error.__context__})" if error.__context__ else str(error)
        raise JoinError(f"cannot join the Ray cluster at {address}: {cause.strip()}") from error


def _check_reachable(address: str, head: tuple[str, int]) -> None:
    """Check that something listens at the head's address.

    Ray itself would wait minutes for a head that is not there, and then not say why it failed.
    """
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            socket.create_connection(head, timeout=_CONNECT_SECONDS).close()
        except (OSError, UnicodeError) as error:
            if time.monotonic() >= deadline:
                raise JoinError(
                    f"cannot reach a Ray cluster at {address}: {error}. "
                    "Give the address that `ray start --head` printed"
                ) from error
            time.sleep(0.5)
        else:
            return
