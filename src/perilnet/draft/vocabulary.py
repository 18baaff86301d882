"""Words in a column's name that tell what it is for."""

import re
import unicodedata


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


ID = _words("id key uid uuid ref")
ID_OWNER = _words(
    "member mbr policy pol insured customer client contract person patient pat beneficiary bene "
    "enrollee employee"
)
FAMILY = _words("household hh hhid family subscriber")
GROUP = FAMILY | _words("employer company firm scheme group grp")
NUMBER = _words("n num nbr nb nr no number count counts cnt freq frequency anzahl nombre")
HEADS = _words("members lives heads headcount insureds policies persons")
EXPOSURE = _words("exposure exposures expo expos exposition")
TIME = _words("years yrs time duration months mons mos mths days")
MONTHS = _words("months mons mos mths")
COVER = _words("cover covered coverage cvrg cvrage enrolled enrollment eligible")
AT_RISK = _words("policy member person insured covered cover earned at risk in force of n")
CLAIM = _words(
    "claim claims clm clms numclaims nclaims freq frequency visit visits vis adm admission "
    "admissions stays sinistres schaden sinistri siniestros"
)
MONEY = _words(
    "amount amounts amt paid cost costs cst loss losses incurred dol dollars payment payments "
    "charge charges expense expenses expenditure spend spending severity montant betrag kosten "
    "importo pd pmt pymt reimb reimbursed reimbursement allowed billed"
)
PAID = _words("paid pd payment payments pmt pymt reimb reimbursed reimbursement net payer")
ALLOWED = _words("allowed allow alwd alowd approved eligible")
BILLED = _words("billed bill charge charges charged chrg submitted requested claimed gross")
# Money that the insurer does not pay.
OTHERS_MONEY = _words(
    "copay copayment coinsurance coins deductible deduct ded oop pocket responsibility resp "
    "liability share patient member bene other primary prmry cob third selbstbehalt franchise "
    "zuzahlung premium limit discount unit"
)
# The members' share of a claim, and who else pays of it.
COPAY = _words("copay copays copayment copayments zuzahlung")
COINSURANCE = _words("coinsurance coins coinsrnc")
DEDUCTIBLE = _words("deductible deductibles deduct ded ddctbl selbstbehalt franchise")
SHARE_PART = COPAY | DEDUCTIBLE | COINSURANCE
WHOLE_SHARE = _words("oop pocket eigenanteil")
PORTION = _words("share sharing portion responsibility resp liability pay")
PATIENT = _words("patient pat ptnt member members mbr bene beneficiary")
INSURER = _words("plan insurer payer carrier employer")
OTHER_PAYER = _words("other primary prmry cob third tpl withhold withheld")
BEFORE = _words("before incl including plus")
AFTER = _words("after net less")  # as in paid_after_deductible
# These do not say which claims a sum is about.
FILLER = _words("claim claims clm line total tot sum benefit applied co out of by to usd eur")
# With one of these, a column that speaks of money is no sum that a claim cost.
NO_SUM = _words(
    "id code cd flag ind status date dt year month days months units qty quantity count cnt n num "
    "rate pct percent ratio avg average per unit max maximum limit remaining met ytd accumulated "
    "prior previous prev not non premium"
)
WEALTH = _words("income salary wage wages earnings wealth sum value density distance population")
PREMIUM = _words(
    "premium premiums prem prime beitrag contribution contributions pramie premio prima"
)
DERIVED = _words("avg average mean ln log per ratio rate")
# With one of these, a number or a sum describes the member or the cover, not the year's claims.
KNOWN_BEFORE = _words(
    "prior previous prev past last history credit bonus discount free insured cover coverage "
    "limit deductible excess child children kids dependents dependants family household members "
    "persons people adults employees drivers vehicles doors seats rooms chronic conditions years"
)
CODE = _words(
    "code cd zip postcode site plan region zone area class type group category state county"
)
LABEL = ID | _words("code cd zip postcode county npi no nr num number line seq flag ind status")
CODES = _words("code codes cd")
DIAGNOSIS = _words("dx diag diagnosis diagnoses diagnose dgns icd condition conditions")
PROCEDURE = _words("px proc procedure procedures prcdr cpt hcpcs ops")
DRUG = _words("drug drugs medication medications ndc atc rxnorm pzn")
CASE_GROUP = _words("drg")
# With one of these, a column says something of a code, and is none.
ABOUT_CODES = _words(
    "type kind system version vrsn poa flag ind description desc text modifier mod pointer count "
    "cnt n seq rank position qty quantity units days supply strength form"
)
PERIL = _words("peril type category benefit kind class setting cat art tos")
SERVICE = _words("claim clm service svc srvc benefit care encounter treatment of")
MEMBERS = _words(
    "member members membership eligibility enrollment enrolment policy policies cover coverage "
    "insured beneficiary beneficiaries roster census"
)

DATE = _words("date dt dob dod day datum since")
BIRTH = _words("birth birthdate birthday born dob yob geburtsdatum naissance nacimiento nascita")
DEATH = _words("death deathdate died dead deceased dod")
START = _words(
    "start from begin bgn effective eff inception enrolled joined entry beginn debut eintritt "
    "entree von"
)
END = _words(
    "end to thru through until stop term termination expiry discharge exit left ende fin austritt "
    "sortie bis"
)
PAYMENT_DATE = _words(
    "paid pd pay payment pmt settled settlement check processed adjudicated zahlung zahlungs "
    "bezahlt"
)
PAPERWORK = _words("received reported entered created loaded load updated submitted file extract")
PERIOD = _words("period year yr month mth mo ym yyyymm yearmonth quarter jahr monat annee")
OF_PERIOD = _words("policy calendar cover coverage plan member eligibility enrollment of date")

NAME = _words("name surname firstname lastname fullname forename first last middle maiden")
CONTACT = _words(
    "address addr street phone telephone mobile email mail ssn passport iban lat lon latitude "
    "longitude birthplace"
)
STATUS = _words("status state disposition")
UNPAID = _words("denied rejected void voided cancelled canceled pending pended abgelehnt storniert")
VERSION = _words("version revision")
FREQUENCY = _words("freq frequency")
REPLACEMENT = _words("replacement corrected correction resubmitted resubmission")
ADJUSTMENT = _words("adjustment adj adjsmt")
SEQUENCE = _words("no nr num number seq sequence")
PROTECTED = _words("race ethnicity ethnic hispanic religion nationality caste orientation")
TEST = _words("test holdout")
TRAIN = _words("train training learn learning")

_ENDINGS = re.compile(
    r"(?<=[a-z]{2})(vis|adm|dol|amt|cst|pymt|reimb|beitrag|betrag|datum|(?<=s)art"
    r"|date|net|(?<!co)pay)$"
)  # as in mdvis and inpdol
_WORD = re.compile(r"ID(?![A-Z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|[^\W\x00-\x7f]+")


def words_of(name: str) -> list[str]:
    """`ClaimNb` gives claim and nb. Accents are dropped."""
    letters = "".join(c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    words = (_ENDINGS.split(word.lower()) for word in _WORD.findall(letters))
    return [part for parts in words for part in parts if part]
