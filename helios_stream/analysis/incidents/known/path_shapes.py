"""What a path looks like. A dead link looks like content, and a probe looks like software."""

ASSET = "asset"  # What a page embeds, or a document.
OPTIONAL = "optional"  # What browsers and crawlers ask any site for.
TOOL = "tool"  # A part of well-known software that scanners look for.
ARTICLE = "article"  # Written for readers: a title, or a date.
FILE = "file"  # A script, or a file of settings or data.
PLAIN = "plain"

_SCRIPT = "php|php5|php7|phtml|phar|asp|aspx|ashx|jsp|jspx|cfm|cgi|pl"
SCRIPT_ENDINGS = tuple(f".{ending}" for ending in _SCRIPT.split("|"))

# Scripts that a site has from the start, though its visitors may never call them.
STOCK_SCRIPT = (
    r"/wp-(?:cron|comments-post|signup|trackback|load|mail|links-opml|activate|login)\.php$|/xmlrpc\.php$"
    r"|/wp-admin/(?:admin(?:-ajax|-post)?|install|upgrade|setup-config|load-[a-z]+)\.php$"
    r"|^/(?:index|default)\.[a-z]+$"
)

_TOOLS = (
    r"phpmyadmin[^/]*|pma|myadmin|adminer|administrator|cgi-bin|actuator|phpunit|_profiler|_ignition|telescope|"
    r"server-status|server-info|phpinfo|jmx-console|manager/html|solr|jenkins|owa|ecp|boaform|hnap1|geoserver|"
    r"webdav|web-inf|meta-inf|swagger(?:-ui)?|api-docs|graphiql|[a-z]*ckeditor|filemanager|elfinder|xmlrpc"
)

# The first that fits the path in lower case is used.
PATH_SHAPES = {
    ASSET: r"\.(?:png|jpe?g|gif|svg|webp|avif|bmp|ico|tiff?|css|m?js|map|woff2?|ttf|otf|eot|wasm"
    r"|mp[34]|m4[asv]|webm|ogg|wav|mov|m3u8|ts|vtt|pdf|docx?|xlsx?|pptx?|epub)$",
    OPTIONAL: r"^/(?:robots|humans|security|llms(?:-full)?|(?:app-)?ads)\.txt$|sitemap[^/]*$"
    r"|^/\.well-known/[^.]*(?:\.json|\.txt)?$|/(?:feed|rss|atom)(?:\.xml|/)?$|[/.](?:web)?manifest(?:\.json)?$"
    r"|^/apple-app-site-association$"
    r"|^/(?:browserconfig|crossdomain|sellers|autodiscover/autodiscover)\.(?:xml|json)$",
    TOOL: rf"/(?:{_TOOLS})(?:[/.]|$)|/\.[a-z]|/wp-[a-z0-9_-]*\.php|/wlwmanifest\.xml$"
    r"|/wp-(?:admin|includes|content)/.*(?:\.php|/readme\.txt$)|/wp-(?:admin|includes)(?:/|$)",
    ARTICLE: r"[a-z]{2,}[-+][a-z0-9+-]*[a-z]+[-+][a-z0-9+-]*[a-z]{2}"  # Three words or more.
    r"|/(?:19|20)[0-9]{2}/[^/]+/"
    r"|(?:%[c-e][0-9a-f]%[0-9a-f]{2}.*){2}",  # Letters beyond ASCII.
    FILE: rf"\.(?:{_SCRIPT}|do|action|axd|asmx|exe|dll|sh|py|rb"
    r"|json|ya?ml|toml|xml|txt|config|inc|lock|old)(?:/|$)",
}
