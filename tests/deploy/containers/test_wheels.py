"""Which libraries the image gets. The markers' meanings are those of PEP 508."""

import sys
from importlib import metadata

from packaging.requirements import Requirement

from netloop.deploy.containers.wheels import Platform, libraries_of, pip_requirements

AS_THE_HOST = Platform(sys.version_info[:3], "x86_64", 36)


def plugin(folder, *requirements):
    lines = ["Metadata-Version: 2.1", "Name: my_plugin", "Version: 1", *(f"Requires-Dist: {r}" for r in requirements)]
    (folder / "METADATA").write_text("\n".join(lines))
    return metadata.Distribution.at(folder)


def image_gets(platform, *distributions):
    libraries = libraries_of([metadata.distribution("netloop"), *distributions])
    return {found.name: found for found in map(Requirement, pip_requirements(libraries, platform))}


def test_a_marker_is_evaluated_for_the_image_and_not_for_the_host(tmp_path):
    mine = plugin(
        tmp_path,
        'on-arm>=2; platform_machine == "aarch64" and sys_platform == "linux"',
        'on-intel; platform_machine == "x86_64"',
        'on-mac; sys_platform == "darwin"',
        'on-this-python; python_full_version == "3.99.1"',
        'on-older-python; python_version < "3.99"',
        'on-request; extra == "plots"',
    )
    found = image_gets(Platform((3, 99, 1), "aarch64", 36), mine)
    assert {str(found[name]) for name in found if name.startswith("on-")} == {"on-arm>=2", "on-this-python"}


def test_a_library_keeps_its_extras_and_has_the_hosts_version(tmp_path):
    found = image_gets(AS_THE_HOST, plugin(tmp_path, 'pytest[dev]; python_version >= "3"'))
    assert str(found["pytest"]) == f"pytest[dev]=={metadata.version('pytest')}"
    assert "0.61" not in found["numba"].specifier
    assert metadata.version("numba") in found["numba"].specifier


def test_a_plugin_gets_a_library_that_netloop_needs_only_on_the_host(tmp_path):
    assert "pandas" not in image_gets(AS_THE_HOST)
    found = image_gets(AS_THE_HOST, plugin(tmp_path, "pandas", "NetLoop>=0.1"))
    assert "pandas" in found
    assert "NetLoop" not in found
