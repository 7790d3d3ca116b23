"""TLS to a broker, whose certificate and name are always verified."""

import ssl

from chaoslink.errors import InputError, printable
from chaoslink.stream.transports.interface import TransportSettings

# By OpenSSL's words, since aiomqtt keeps only the text of an error.
_REMEDIES = {
    "mismatch": "it is for another host; write the name that it was made for in the address",
    "expired": "it has expired; renew it, or set this machine's clock",
    "not yet valid": "it is not valid yet; set this machine's clock",
    "too weak": "its key or digest is too weak; make it again with 2048 bits and SHA-256",
}
_UNKNOWN_SIGNER = "give --tls-ca the certificate of the authority that signed it"


def context(settings: TransportSettings) -> ssl.SSLContext:
    flag, path, wanted = "--tls-ca", settings.tls_ca, "a PEM file"
    try:
        tls = ssl.create_default_context(cafile=path)
        if settings.tls_cert:
            flag, path = "--tls-cert", settings.tls_cert
            wanted = "one PEM file with the certificate and then its key, without a passphrase"
            tls.load_cert_chain(path, password="")  # never a prompt on the terminal
    except OSError as error:
        cause = "it holds something else" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"cannot read the {flag} file {printable(path)}: {cause}; give {wanted}"
        ) from None
    if settings.tls_ca:
        # From Python 3.13 on, every certificate must have the extensions that RFC 5280 asks of
        # public authorities. One made with `openssl req -x509` does not.
        tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return tls


def why_refused(error: str) -> str | None:
    """The cause and the remedy, if the error is that of a certificate that failed its check."""
    if "CERTIFICATE_VERIFY_FAILED" not in error:
        return None
    return next((remedy for words, remedy in _REMEDIES.items() if words in error), _UNKNOWN_SIGNER)
