"""Text that only an attack has. It is looked for in the decoded path and query, in lower case.

People write about SQL and search for it. So each pattern needs the syntax by which a payload breaks out of
its value, and no keyword is enough.
"""

_BREAK = r"""(?:['"`)]|=\s*-?[0-9.]+)\s*"""
_LITERAL = r"""(?:-?[0-9]+|'[^'&]{0,20}'|"[^"&]{0,20}")"""
_SQL_CALL = (
    "sleep|pg_sleep|benchmark|extractvalue|updatexml|load_file|gtid_subset|elt|ascii|substring|substr|"
    "convert|cast|chr|char|dbms_pipe.receive_message|randomblob"
)
_SHELL = r"(?:[;|`\n]|&&|\$\()\s*"

_PATTERNS = {
    "SQL": (
        rf"{_BREAK}union[\s(]+(?:all[\s(]+|distinct[\s(]+)?select\b",
        r"\bunion[\s(]+(?:all[\s(]+)?select[\s(]+(?:null\b|[0-9]+\s*[,#-]|@@|0x|[a-z_]+\()",
        rf"""(?:['")\s](?:or|and|xor|having|where)(?:\s+not)?|\|\|)[\s(]*{_LITERAL}[\s)]*(?:[=<>]+|like\s)""",
        rf"""(?:{_BREAK}(?:or|and|xor|rlike|\|\||;|,)|\bselect|\bif\s*\(.*,)[\s(]*(?:{_SQL_CALL})\s*\(""",
        r"\b(?:or|and)[\s(]+(?:sleep|pg_sleep|benchmark)\s*\(\s*[0-9]",
        r"\bwaitfor\s+delay\s+'|\bxp_(?:cmdshell|dirtree)\s+'|\bfrom[\s(]+information_schema\.[a-z_]+[\s)]*(?:--|#|group)",
        r"(?:[=|,*(]|\b(?:or|and|xor))\s*\(\s*select[\s(]+(?:[0-9]|null\b|case\b|@@|'|[a-z_]+\()",
        rf"{_BREAK}(?:order|group)\s+by\s+[0-9]+",
        rf"{_BREAK};\s*(?:drop\s+table|insert\s+into|delete\s+from|declare\s+@|exec\b|select\s|update\s)",
        r"""[a-z0-9=]['"]\)*\s*(?:(?:or|and)\s+(?:true|false)\s*)?(?:--[\s-]*|#)(?:&|$)""",
    ),
    "script": (
        r"<\s*script[^>]*>.*[(=<]|<\s*script\s+src|</\s*script\s*>",
        r"<[a-z][^>]*[\s/]on[a-z]{3,24}\s*=|<\s*(?:iframe|object|embed)\s[^>]*(?:src|data)",
        r"""['"](?:[\s/]*|[\sa-z=]{0,40}\s)on(?:error|load|focus|click|toggle|mouse[a-z]+)\s*=""",
        r"""(?:javascript:|['"`][\s;)*-]+)(?:alert|prompt|confirm|eval|fetch)\s*[(`]""",
        r"javascript:[^&]*document\.(?:cookie|domain)",
    ),
    "traversal": (
        r"(?:\.{2,4};?[/\\]+){2}|/\.\.;/",
        r"(?:=|\.\.|file:/*)[/\\](?:etc/(?:passwd|shadow|hosts|shells)|proc/self/)|=c:[/\\]+(?:windows|boot\.ini)",
        r"=(?:php|expect|phar)://|\.\.[/\\](?:wp-config|web-inf|\.env)|[a-z]\x00(?:\.[a-z]|&|$)",
    ),
    "template": (
        r"""(?:\{\{|[$#%*@]\{|<%=?)[^}&]*[0-9]['"]?\s*\*\s*['"]?[0-9]""",
        r"\{\{[^}]*(?:__[a-z]+__|_self\.|constructor|config\.items|\|\s*(?:attr|filter|map)\()|\{\{\s*config\s*\}\}",
        r"[$#%]\{\s*(?:jndi|\$\{|env:|script:|t\(|[(#@]|[0-9]+\s*[ -]\s*[0-9])|\$\{[a-z]*\$\{",
        r"<\?php\b|<#assign\b|#set\s*\(\s*\$|class\.module\.classloader|__proto__[.\[\]]|java\.lang\.runtime",
    ),
    "command": (
        rf"{_SHELL}(?:/[a-z/]*bin/)?(?:whoami|uname\s+-|ifconfig|ipconfig|netstat\s+-|powershell\s+-|nslookup\s)",
        rf"{_SHELL}(?:cat|ls|rm|cd|nc|sh|bash|ping|chmod|type|dir)\s+(?:[-/]|\.\.?/|c:|[0-9]+\.?[0-9])",
        rf"{_SHELL}(?:(?:wget|curl)\s+(?:-|[a-z]+://|[a-z0-9-]+\.)|sleep\s+[0-9]|echo\s+[^&]*[$|>`])",
        r"(?:[;`\n]|&&|\$\(|=[0-9.\s]*\|\|?)\s*(?:id|ls|pwd)\s*(?:[;`)|#&\n]|$)",
        r"\$\{?ifs\b|[\s=;|]/bin/(?:ba)?sh\b|allow_url_include|auto_prepend_file|\\think\\|=call_user_func",
        r"""['";.{]\s*(?:system|passthru|shell_exec|phpinfo|print\s*\(\s*md5|response\.write)\s*\(""",
        r"""=(?:system|passthru|shell_exec)\s*\(\s*['"$]|\b(?:cmd|exec)=(?:whoami|uname\b|cat\s+/)""",
    ),
}
# Word boundaries of ASCII keep the matcher on its quickest path.
ATTACK_TEXT = {
    kind: "(?s)" + "|".join(patterns).replace(r"\b", r"(?-u:\b)") for kind, patterns in _PATTERNS.items()
}
OWN = "custom"  # The kind for what the settings add.

# A page's relative link to its own picture or style climbs folders too.
RELATIVE_LINK = (
    r"(?:\.\./)+[a-z0-9_/.-]*\.(?:png|jpe?g|gif|svg|webp|ico|css|js|woff2?|ttf|pdf|html)(?:[?&]|$)"
)
