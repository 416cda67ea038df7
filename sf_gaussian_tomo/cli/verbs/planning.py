"""The verbs for before a run: plan, profiles and examples."""

import json
from argparse import Namespace
from pathlib import Path

import sf_gaussian_tomo as tomo

from ...errors import printable
from ...shipped import copy_examples, example_programs
from ..options import add_claim, add_output, add_profile, add_protocol
from ..spelling import as_typed
from ..verb import Verbs, add_verb, picked_options, show


def add_verbs(verbs: Verbs) -> None:
    plan = add_verb(verbs, _plan, "predict the shots and lab time that an accuracy takes")
    plan.add_argument("--modes", type=int, required=True, metavar="M")
    plan.add_argument(
        "--z", type=float, help="norm of S: 1 if passive, 2 for 6 dB of squeezing; a unitary model needs it"
    )
    plan.add_argument("--transmission", type=float, metavar="T", help="of every mode, for --model passive or channel")
    plan.add_argument("--epsilon", type=float, required=True, metavar="E", help="the distance to certify")
    plan.add_argument(
        "--bounds", choices=("tight", "paper"), default="tight", help="ours (default), or the paper's theorem"
    )
    add_protocol(plan)
    add_profile(plan)
    add_claim(plan)
    add_output(plan)

    profiles = add_verb(verbs, _profiles, "list the built-in hardware profiles, or check and show one")
    profiles.add_argument("profile", nargs="?", metavar="NAME|FILE")
    add_output(profiles)

    examples = add_verb(verbs, _examples, "list the example programs, or copy them into a folder")
    examples.add_argument("folder", nargs="?", metavar="DIR")
    add_output(examples)


def _plan(options: Namespace) -> int:
    names = "modes z epsilon bounds protocol profile max_photons max_squeezing_db delta nbar model transmission"
    show(tomo.plan(**picked_options(options, names)), options)
    return 0


def _profiles(options: Namespace) -> int:
    from ...bench.profile import built_in_profiles

    if options.profile is not None:
        profile = tomo.load_profile(options.profile)
        print(json.dumps(profile.model_dump()) if options.json else printable(profile.to_toml()))
        return 0
    loaded = [tomo.load_profile(name) for name in built_in_profiles()]
    lines = (f"{profile.name:<12} {profile.description}" for profile in loaded)
    print(json.dumps({"profiles": [profile.model_dump() for profile in loaded]}) if options.json else "\n".join(lines))
    return 0


def _examples(options: Namespace) -> int:
    paths = example_programs().values() if options.folder is None else copy_examples(Path(options.folder))
    files = list(map(str, paths))
    print(json.dumps({"files": files}) if options.json else as_typed("\n".join(files)))
    return 0
