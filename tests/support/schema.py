from lxml import etree


class _LocalXlink(etree.Resolver):
    def __init__(self, folder):
        self._folder = folder

    def resolve(self, url, public_id, context):
        return self.resolve_filename(str(self._folder / "xlink.xsd"), context) if url.endswith("xlink.xsd") else None


def schema_errors(data, manifest):
    parser = etree.XMLParser(no_network=True, resolve_entities=True)
    parser.resolvers.add(_LocalXlink(data / "dash-schema"))
    schema = etree.XMLSchema(etree.parse(data / "dash-schema/DASH-MPD.xsd", parser))
    schema.validate(etree.fromstring(manifest.read_bytes()))
    return [error.message for error in schema.error_log]
