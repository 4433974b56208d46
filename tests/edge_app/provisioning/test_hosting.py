"""From a configuration to sites, without a node."""

import json

import pytest

from edge_app.provisioning import fields, store
from edge_app.provisioning.changes import check_configuration
from edge_app.provisioning.fields import FieldError
from edge_app.provisioning.sites import with_proposed_sites, with_stored_sites
from edge_app.provisioning.store import Provisioned
from edge_app.settings.sources import as_texts, from_texts, read_settings
from edge_app.supervisor import preflight
from host_system.errors import ViewaheadError
from tests.support.provisioning import SIGNATURE, caching, configuration, distribution, rewrite

FIRST = "distributionConfigurations[0]"


def settings_with(folder, document, **flags):
    store.save(store.stored_file(folder), Provisioned({"a:1": "PEM"}, {"one": document}))
    return with_stored_sites(read_settings({"state_dir": folder, "provisioning_listen": 7777, **flags}, {}))


def with_ingest(**changes):
    return configuration(ingestConfiguration=configuration()["ingestConfiguration"] | changes)


def with_rules(**rules):
    return configuration(distribution(**rules))


@pytest.mark.parametrize(
    ("document", "field"),
    [
        (configuration(name=None), "name"),
        (configuration(name=3), "name"),
        (configuration(distributionConfigurations=[]), "distributionConfigurations"),
        (configuration("text"), FIRST),
        (configuration(surprise=1), "surprise"),
        (with_ingest(pull=False), "ingestConfiguration.pull"),
        (with_ingest(protocol="urn:3gpp:5gms:content-protocol:dash-if-ingest"), "ingestConfiguration.protocol"),
        (with_ingest(baseURL="file:///etc/"), "ingestConfiguration.baseURL"),
        (with_ingest(baseURL="http://127.0.0.1:8081/"), "ingestConfiguration.baseURL"),
        (with_ingest(baseURL="http://127.0.0.1:7777/"), "ingestConfiguration.baseURL"),
        (with_rules(path='/a"; return 200; #/'), f"{FIRST}.baseURL"),
        (with_rules(path="/_viewahead/"), f"{FIRST}.baseURL"),
        (with_rules(domainNameAlias="a.example; include x"), f"{FIRST}.domainNameAlias"),
        (with_rules(domainNameAlias="*"), f"{FIRST}.domainNameAlias"),
        (with_rules(certificateId="other"), f"{FIRST}.certificateId"),
        (with_rules(scheme="https"), f"{FIRST}.certificateId"),
        (with_rules(scheme="https", certificateId="a:1"), f"{FIRST}.certificateId"),
        (with_rules(certificateId="a:1"), f"{FIRST}.baseURL"),
        (with_rules(geoFencing={"locatorType": "iso3166", "locators": ["GB"]}), f"{FIRST}.geoFencing"),
        (with_rules(contentPreparationTemplateId="x"), f"{FIRST}.contentPreparationTemplateId"),
        (with_rules(entryPoint={"relativePath": "../other/a.mpd"}), f"{FIRST}.entryPoint.relativePath"),
        (with_rules(entryPoint={"relativePath": "http://other.example/a.mpd"}), f"{FIRST}.entryPoint.relativePath"),
        (with_rules(pathRewriteRules=[rewrite("(a+)+$", "/")]), f"{FIRST}.pathRewriteRules[0].requestPathPattern"),
        (with_rules(pathRewriteRules=[rewrite("a", "/../")]), f"{FIRST}.pathRewriteRules[0].mappedPath"),
        (with_rules(pathRewriteRules=[rewrite("(a)", "/$1/")]), f"{FIRST}.pathRewriteRules[0].mappedPath"),
        (with_rules(pathRewriteRules=[rewrite("a", "/\r\nX: 1")]), f"{FIRST}.pathRewriteRules[0].mappedPath"),
        (
            with_rules(cachingConfigurations=[caching("a", maxAge=True)]),
            f"{FIRST}.cachingConfigurations[0].cachingDirectives.maxAge",
        ),
        (
            with_rules(cachingConfigurations=[caching("a", maxAge=5, statusCodeFilters=[403])]),
            f"{FIRST}.cachingConfigurations[0].cachingDirectives.statusCodeFilters",
        ),
        (with_rules(urlSignature=SIGNATURE | {"useIPAddress": True}), f"{FIRST}.urlSignature.ipAddressName"),
        (with_rules(urlSignature=SIGNATURE | {"tokenName": 'a"b'}), f"{FIRST}.urlSignature.tokenName"),
        (with_rules(urlSignature=SIGNATURE | {"passphrase": ""}), f"{FIRST}.urlSignature.passphrase"),
        (with_rules(path="/taken/"), f"{FIRST}.baseURL"),
        (configuration(distribution(), distribution(urlSignature=SIGNATURE)), "distributionConfigurations[1].baseURL"),
    ],
)
def test_a_wrong_configuration_is_refused_by_its_field(document, field):
    wanted = Provisioned({"a:1": "PEM"}, {"other": with_rules(path="/taken/"), "one": document})
    with pytest.raises(FieldError) as refusal:
        check_configuration("one", wanted, read_settings({"provisioning_listen": 7777}, {}))
    assert refusal.value.field == field


def test_patterns_that_are_slow_together_are_refused(tmp_path):
    with pytest.raises(ViewaheadError, match="with those before it"):
        settings_with(tmp_path, with_rules(cachingConfigurations=[caching(r"^.*/a/.*\.m4s$", maxAge=5)] * 40))


@pytest.mark.parametrize(
    "body", [b"", b"[]", b"\xff", b"[" * 100_000, b'{"a": NaN}', b'{"a": "\\ud800"}', b'{"a":1,"a":2}']
)
def test_a_body_that_is_not_one_json_object_is_refused(body):
    with pytest.raises(FieldError):
        fields.parse(body)


def test_one_path_on_http_and_https_is_one_site(tmp_path):
    secure = distribution(scheme="https", certificateId="a:1", domainNameAlias="Alias.Example")
    (site,) = settings_with(tmp_path, configuration(distribution(), secure)).sites
    assert (site.hosts, site.path) == (("localhost", "alias.example"), "/m4d/one")
    assert site.own["tls_key"].read_text() == "PEM"
    assert {file.stat().st_mode & 0o77 for file in tmp_path.rglob("*")} == {0}


def test_a_provisioned_origin_gets_none_of_the_operators_secrets(tmp_path):
    settings = settings_with(tmp_path, configuration(), origin_header="X-Key: secret", force_caching=True, horizon=3)
    own = settings.of_site(settings.sites[0])
    assert (own.origin_header, own.force_caching, own.horizon) == (None, False, 3)


def test_rules_reach_the_other_processes(tmp_path):
    rules = {"pathRewriteRules": [rewrite("a", "b")], "cachingConfigurations": [caching("a", noCache=True)]}
    settings = settings_with(tmp_path, with_rules(urlSignature=SIGNATURE, **rules))
    assert from_texts(json.loads(json.dumps(as_texts(settings)))) == settings
    assert "sesam" not in repr(settings)


@pytest.mark.parametrize("content", [b"", b'{"format": "viewahead-provisioned", "version": 2}'])
def test_a_store_that_cannot_be_read_is_named_and_left_alone(tmp_path, command, content):
    (file := store.stored_file(tmp_path)).write_bytes(content)
    assert command("serve", "--state-dir", tmp_path, "--provisioning-listen", 0).refused(str(file))
    assert file.read_bytes() == content


def test_off_loopback_the_listener_needs_a_list_of_addresses():
    with pytest.raises(ViewaheadError, match="needs --provisioning-allow"):
        preflight.check(read_settings({"provisioning_listen": "0.0.0.0:7777"}, {}))


def test_an_allowed_ipv4_network_is_known_to_a_listener_of_both_families():
    clients = read_settings({"provisioning_allow": "192.0.2.0/24,2001:db8::1"}, {}).provisioning_clients
    assert clients == ("192.0.2.0/24", "2001:db8::1/128", "::ffff:192.0.2.0/120")


def test_a_role_that_runs_apart_does_not_ignore_a_change(tmp_path):
    with pytest.raises(ViewaheadError, match="runs nginx needs --provisioning-listen"):
        with_proposed_sites(read_settings({"state_dir": tmp_path, "roles": "nginx"}, {}))
