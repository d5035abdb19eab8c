"""Files that a site should never serve."""

from typing import NamedTuple

_SMALL = 16_000  # Settings and keys are shorter than this, even with headers. Many an error page is longer.
_ANY = 2**63
_SOURCE = "the site's source code and its history"
_COPY = r"(?:[._-](?:bak|backup|old|orig|original|save|swp|swo|tmp|copy|txt|[0-9]+)|~)"
_PACKED = r"(?:zip|tar|tgz|gz|bz2|xz|zst|rar|7z)"
_DATABASE = r"(?:sql|dump|sqlite3?|db|mdb|bak)"
_BACKUP = r"(?:backups?|bak|dumps?|db|database|mysql)"
_WHOLE_SITE = r"(?:www|wwwroot|htdocs|public_html|html|web|website|site|wordpress|wp-content|root|old)"


class Secret(NamedTuple):
    """`pattern` is looked for in the path in lower case. A size outside `sizes` is some other page's.

    A name that is not `is_sure` may be a download. It counts only when an attacker asks for it.
    """

    what: str
    pattern: str
    sizes: range = range(8, _SMALL)  # Less than 8 bytes holds no secret: `{}`, `ok`, a blank line.
    is_sure: bool = True


OWN = "own"  # The name for what the settings add.
OBJECT, REPOSITORY, DUMP, PACKAGE = "repository object", "repository", "dump", "package"
_NO_SECRET = range(0)  # For names that only look like one. No size fits.

# The first that fits is used.
SECRETS = {
    OWN: Secret("what the settings call a secret", "", range(1, _ANY)),
    "repository head": Secret(_SOURCE, r"/\.git/(?:head|config)$"),
    # Only who has read the repository can know these names.
    OBJECT: Secret(_SOURCE, r"/\.git/objects/(?:[0-9a-f]{2}/|pack/pack-)[0-9a-f]{38}", range(8, _ANY)),
    REPOSITORY: Secret(_SOURCE, r"/\.(?:git|svn|hg|bzr)(?:/|$)", range(8, _ANY)),
    "template": Secret(
        "no real values", r"[/.]env\.(?:example|sample|dist|template)$", _NO_SECRET, is_sure=False
    ),
    "environment": Secret(
        "the application's passwords and keys", r"/\.env(?:[._~-][^/]*|rc)?$|^(?:/[^/]+)?/[^/]+\.env$"
    ),
    "credentials": Secret(
        "credentials",
        r"/\.(?:aws|ssh|kube|docker|gnupg|azure)/.|/id_(?:rsa|dsa|ecdsa|ed25519)$|/etc/(?:passwd|shadow)$"
        r"|/\.(?:htpasswd|netrc|npmrc|pypirc|pgpass|s3cfg|git-credentials|my\.cnf|ftpconfig)$"
        r"|/(?:sftp|sftp-config|credentials|secrets?|service-?account(?:-?key)?)\.(?:json|ya?ml)$"
        r"|/(?:server|private|privkey|master|ssl)\.key$|/priv(?:ate|key)\.pem$",
    ),
    "settings": Secret(
        "the application's settings",
        rf"(?:config|configuration|settings|database|db)(?:\.inc)?\.(?:php|py){_COPY}$|/wp-config{_COPY}$"
        r"|/(?:web\.config|application(?:-[a-z]+)?\.(?:properties|ya?ml))$"
        r"|/(?:database|parameters)\.ya?ml$|/web-inf/web\.xml$|/app/etc/local\.xml$",
    ),
    "state": Secret(
        "the server's inner state",
        r"/actuator/(?:env|heapdump|configprops)$|\.tfstate(?:\.backup)?$|/\.(?:bash|zsh|mysql)_history$",
        range(8, _ANY),
    ),
    # A real one is some 20 kB even when compressed. A script that prints nothing has only its headers.
    "phpinfo": Secret("PHP's settings and environment", r"/php_?info\.php$", range(15_000, _ANY)),
    "listing": Secret("the names of a folder's files", r"/\.ds_store$", range(4096, _ANY)),
    PACKAGE: Secret(
        "a release of some software",
        rf"./[^/]*[_-]v?[0-9]{{1,2}}\.[0-9][^/]*\.{_PACKED}$",
        _NO_SECRET,
        is_sure=False,
    ),
    DUMP: Secret(
        "a database or a backup",
        rf"^/[^/]+\.(?:sql|sqlite3?)(?:\.{_PACKED})*$|^/{_WHOLE_SITE}(?:\.{_PACKED})+$"
        rf"|[/._-]{_BACKUP}(?:[/._0-9-].*)?\.{_DATABASE}(?:\.{_PACKED})*$"
        rf"|/(?:[a-z]+[._-])?(?:backups?|dump)(?:[/._0-9-].*)?\.{_PACKED}$|^/{_BACKUP}(?:\.{_PACKED})+$",
        range(200, _ANY),
    ),
    "download": Secret(
        "what the site offers",
        rf"(?:/(?:downloads?|uploads|files|media|static|assets|releases?|dist|docs?)/.*|sitemap.*)\.{_PACKED}$",
        _NO_SECRET,
        is_sure=False,
    ),
    "private": Secret(
        "data or settings, and no visitor has fetched it",
        rf"\.(?:{_DATABASE}|{_PACKED}|log|key|pem|p12|pfx|kdbx|ini|conf|cfg|properties|swp)$"
        rf"|\.(?:php|aspx?|jsp|py|rb){_COPY}$|/(?:docker-compose|config|settings)[^/]*\.(?:ya?ml|toml)$"
        r"|/appsettings(?:\.[a-z]+)?\.json$",
        range(8, _ANY),
        is_sure=False,
    ),
}
SURE_SECRET = "|".join(one.pattern for one in SECRETS.values() if one.is_sure and one.pattern)
