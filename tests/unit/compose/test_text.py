"""YAML, interpolation and files of variables, as Compose reads them."""

import pytest

WEB = "services:\n  web:\n    image: web\n"


def env_of(folder, environment, variables=None, **files):
    return folder.write(f"{WEB}    {environment}\n", files).containers(variables)["web"]["env"]


def test_a_value_is_the_text_that_was_written(folder):
    env = env_of(
        folder, "environment: {A: on, B: 53:53, C: 1.10, D: 0022, E: True, F: 2026-01-02, G: '', H: ~, on: no}"
    )
    assert env == {
        "A": "on",
        "B": "53:53",
        "C": "1.10",
        "D": "0022",
        "E": "true",
        "F": "2026-01-02",
        "G": "",
        "on": "no",
    }
    web = folder.write(f"{WEB}    ports:\n      - 53:53\n      - 3233\n    restart: no\t\n").containers()["web"]
    assert (web["ports"], web["restart_policy"]) == (["53:53", "3233"], "no")


def test_anchors_merge_keys_and_several_documents(folder):
    folder.write("""
        x-a: &a {image: a, user: a, tty: true}
        x-b: &b {user: b, init: true}
        x-c: &a {image: again, user: a}
        services:
          web: {<<: [*a, *b], hostname: own}
        ---
        services: {web: {hostname: later}}
    """)
    web = folder.containers()["web"]
    assert [web.get(key) for key in ("image", "user", "init", "tty", "hostname")] == ["again", "a", True, None, "later"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("$SET ${SET}x $$SET $$$SET", "1 1x $SET $1"),
        ("${EMPTY:-d} ${EMPTY-d} ${UNSET-d} ${SET:-d}", "d  d 1"),
        ("${EMPTY:+r} ${EMPTY+r} ${UNSET+r} ${SET:+r}", " r  r"),
        ("${UNSET:-${ALSO:-${SET}}} ${SET:-${UNSET:?unused}} ${EMPTY?}", "1 1 "),
        ("${UNSET:-{a}} ${UNSET:-a:-b} $1 $ ^a$ ${DOLLAR}", "{a} a:-b $1 $ ^a$ $SET"),
    ],
)
def test_interpolation(folder, text, expected):
    variables = {"SET": "1", "EMPTY": "", "DOLLAR": "$SET"}
    assert env_of(folder, f"environment: {{$SET: '{text}'}}", variables) == {"$SET": expected}
    assert folder.warnings == []


def test_a_variable_that_is_not_set(folder):
    assert env_of(folder, "environment: [A=$NONE, B, C, D=a$hunter2]", {"C": "c"}) == {"A": "", "C": "c", "D": "a"}
    assert [each.partition(" is not set")[0] for each in folder.warnings] == [
        "compose.yaml:4: the variable NONE",
        "compose.yaml:4: a variable",
    ]
    said = folder.write(f"{WEB}    user: ${{A:?say who}}\n    hostname: ${{B\n    tty: ${{C:-\n").refusal()
    assert "compose.yaml:4: service web: user: the variable A is required (say who)" in said
    assert "compose.yaml:5: service web: hostname" in said and "tty: a ${ is not closed" in said


ENV_FILE = r"""
# a note
PLAIN=a b # a note
HASH=a#b
export EXPORTED = é
COLON: yaml
EMPTY=
COMMENTED= # a note
INHERITED
ABSENT
SINGLE='$PLAIN \t \\ it\'s' # a note
DOUBLE="$PLAIN\t\"q\" \$PLAIN \\$OUTER # kept"
BARE=a\tb${ABSENT:-d}$$
LINES="one
two"
"""
IN_ENV_FILE = {
    **{"PLAIN": "a b", "HASH": "a#b", "EXPORTED": "é", "COLON": "yaml", "EMPTY": "", "COMMENTED": "", "INHERITED": "i"},
    **{"SINGLE": r"$PLAIN \t \\ it's", "DOUBLE": 'a b\t"q" $PLAIN \\o # kept', "BARE": r"a\tbd$", "LINES": "one\ntwo"},
}


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_env_file_has_compose_s_quoting_however_it_was_saved(folder, encoding, ending):
    files = {"compose.yaml": f"{WEB}    env_file: a.env\n", "a.env": ENV_FILE}
    folder.write(files={name: text.replace("\n", ending).encode(encoding) for name, text in files.items()})
    assert folder.containers({"INHERITED": "i", "OUTER": "o"})["web"]["env"] == IN_ENV_FILE


def test_which_variable_counts(folder):
    files = {".env": "A=dot\nB=dot\nC=$A\n", "one": "D=1\nE=1\nF=1\nG=1\n", "two": "E='$B'\n", "other": "B=other\n"}
    listed = "[one, {path: two, format: raw}, {path: none, required: false}]"
    env = env_of(folder, f"env_file: {listed}\n    environment: [A, B, C, F=own, G]", {"A": "outer"}, **files)
    assert env == {"A": "outer", "B": "dot", "C": "outer", "D": "1", "E": "'$B'", "F": "own"}
    assert folder.containers(env_files=["other"])["web"]["env"].keys() == {"B", "D", "E", "F"}


LAUGHS = "x-0: &a0 [lol]\n" + "".join(f"x-{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12))
CHAIN = "x-0: &a0 []\n" + "".join(f"x-{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(2000))


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"compose.yaml": LAUGHS}, "over 16 MiB"),
        ({".env": "A=lol\n" + "A=$A$A$A$A\n" * 40}, "over 16 MiB"),
        ({"compose.yaml": CHAIN}, "nested more than 40"),
        ({"compose.yaml": "a: " + "[" * 50 + "]" * 50}, "nested more than 40"),
        ({"compose.yaml": f"{WEB}    user: {'${A:-' * 500}{'}' * 500}"}, "nested more than 40"),
        ({"compose.yaml": "#" * (2 << 20)}, "larger than 1 MiB"),
        ({"compose.yaml": "a: &a [*a]"}, "no anchor before it"),
        ({"compose.yaml": f"{WEB}    image: other"}, "compose.yaml:4: image is there twice"),
        ({"compose.yaml": f"{WEB}    user: !!python/name:os.system\n    tty: !hunter2"}, "no such tag"),
        ({"compose.yaml": f"{WEB}    environment: [A=hunter2\n"}, "compose.yaml:5: did not find expected"),
        ({"compose.yaml": "- a"}, "it is a list. Give a mapping"),
        ({"compose.yaml": "web: {image: web}"}, "Services go below"),
        ({"compose.yaml": b"services: \xe9"}, "not valid UTF-8"),
        ({".env": "A=1\n\nB='hunter2\n"}, ".env:3: it is not KEY=value"),
        ({".env": "A=hunter2${\n"}, ".env:1: a ${ is not followed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_text_that_cannot_be_read_is_named_and_not_shown(folder, files, said):
    refusal = folder.write(WEB, files).refusal()
    assert said in refusal and "hunter2" not in refusal


def test_a_definition_is_read_as_ansible_has_left_it(folder):
    web = {"image": "web", "restart": False, "ports": [80], "secrets": [{"source": "s", "mode": 0o550}]}
    web["environment"] = {"mode": 10, "ports": 70000}
    definition = {"services": {"web": web}, "secrets": {"s": {"environment": "S"}}}
    (found,) = folder.stack({"S": "x"}, definition=definition, project_name="p").containers
    assert (found["restart_policy"], found["ports"], found["secret_options"][0]["mode"]) == ("no", ["80"], "0550")
    assert found["env"] == {"mode": "10", "ports": "70000"}
    assert "no name" in folder.refusal(definition=definition)
    assert "53:53" in folder.refusal(definition={"name": "p", "services": {"web": {"image": "w", "ports": [3233]}}})
