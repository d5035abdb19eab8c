"""The usual names of logins. They are looked for in the path, in lower case, unless they say otherwise."""

import re

WORDPRESS = "wordpress"  # It answers 200 to a wrong password, at both of its doors.
FORM = "form"
API = "api"  # A 200 may be a success.
TOKEN = "token"  # Programs call it all day, so only its refusals count.

_WORD = (
    r"(?:do|user|admin|ajax|check|member|customer)?(?:log[_-]?[io]n|sign[_-]?in)(?:post|check|action)?|"
    r"authenticate|authentication|j_(?:spring_)?security_check|anmelden|anmeldung|connexion|acceso|accedi|entrar|"
    r"iniciar[_-]?sesion|inloggen|logowanie|giris"
)
_LAST = r"(?:\.[a-z]{2,6})?/?$"
_NAMED = rf"[/_.-](?:{_WORD})(?:[_-][a-z]+|/(?:check|submit|post|process|password|index|local))?{_LAST}"

# The first that fits is used.
LOGINS = {
    WORDPRESS: r"/(?:wp-login|xmlrpc)\.php/?$",
    API: rf"/(?:api|rest|ajax|v[0-9]+|wp-json)(?:/.*)?{_NAMED}|/(?:{_WORD})\.json$",
    FORM: rf"{_NAMED}|/administrator(?:/index\.php)?/?$|/owa/auth\.owa$|^/(?:sessions?|auth){_LAST}",
    TOKEN: rf"/(?:tokens?|access_token|sessions?|auth|auth/local){_LAST}",
}

# In the query: a front controller's route to its login.
LOGIN_ROUTE = (
    r"(?:^|&)(?:action|route|r|page|do|act|task|option|view|op|mod|title)=[^&]*(?:login|signin)(?:&|$)"
)
# In the path and query: a login's other jobs, which take no password. Jetpack signs its calls, and Joomla's
# login is also every page of its admin.
OTHER_JOB = (
    r"/wp-login\.php\?action=(?:lostpassword|register|postpass|rp|resetpass|logout|confirm)"
    r"|/xmlrpc\.php\?for=jetpack&|/administrator/(?:index\.php)?\?option=com_"
)
# In the query: the password of a login that is sent with GET.
PASSWORD = r"(?:^|&)(?:pass|passwd|password|pwd)=[^&]"
# Where a login leads after a failure, or what a guesser fetches for its next try.
OUTSIDE = re.compile(
    r"log[_-]?[io]n|sign[_-]?in|auth|session|token|csrf|captcha|error|denied|lock|/administrator",
    re.IGNORECASE,
)
# Where it leads after a success.
INSIDE = re.compile(
    r"/(?:wp-admin|admin|dashboard|account|my-?account|profile|panel|home|inbox)(?:\.php|/|$)", re.IGNORECASE
)
