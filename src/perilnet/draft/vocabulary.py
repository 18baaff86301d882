"""Words in a column's name that tell what it is for."""

import re
import unicodedata


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


ID = _words("id key uid uuid ref")
ID_OWNER = _words("member policy pol insured customer client contract person patient")
GROUP = _words("household hh hhid family employer company firm scheme group subscriber")
NUMBER = _words("n num nb nr no number count counts cnt freq frequency anzahl nombre")
HEADS = _words("members lives heads headcount insureds policies persons")
EXPOSURE = _words("exposure exposures expo expos exposition")
TIME = _words("years yrs time duration months days")
AT_RISK = _words("policy member person insured covered cover earned at risk in force of n")
CLAIM = _words(
    "claim claims clm clms numclaims nclaims freq frequency visit visits vis adm admission "
    "admissions stays sinistres schaden sinistri siniestros"
)
MONEY = _words(
    "amount amounts amt paid cost costs cst loss losses incurred dol dollars payment payments "
    "charges expenses spend severity montant betrag kosten importo"
)
PREMIUM = _words("premium premiums prem prime pramie premio prima")
DERIVED = _words("avg average mean ln log per ratio rate")
# With one of these, a number or a sum describes the member or the cover, not the year's claims.
KNOWN_BEFORE = _words(
    "prior previous prev past last history credit bonus discount free insured cover coverage "
    "limit deductible excess child children kids dependents dependants family household members "
    "persons people adults employees drivers vehicles doors seats rooms chronic conditions years"
)
CODE = _words("code zip postcode site plan region zone area class type group category state")
PERIL = _words("peril type category benefit kind")
TEST = _words("test holdout")
TRAIN = _words("train training learn learning")

_ENDINGS = re.compile(r"(?<=[a-z]{2})(vis|adm|dol)$")  # as in mdvis and inpdol
_WORD = re.compile(r"ID(?![A-Z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|[^\W\x00-\x7f]+")


def words_of(name: str) -> list[str]:
    """`ClaimNb` gives claim and nb. Accents are dropped."""
    letters = "".join(c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    words = (_ENDINGS.split(word.lower()) for word in _WORD.findall(letters))
    return [part for parts in words for part in parts if part]
