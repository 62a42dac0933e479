"""The currencies that exist. The list is fixed, so that a day's decisions can be reproduced."""

import re

from gateway.messages.reasons import malformed

_ISO_4217 = """
AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD
CAD CDF CHF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD
GNF GTQ GYD HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT
LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR
NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP
STN SVC SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VED VES VND VUV WST XAF XAG
XAU XCD XCG XDR XOF XPD XPF XPT YER ZAR ZMW ZWG
"""
# Withdrawn since the euro began, and the offshore renminbi: exchanges' files have them.
_OTHERS = "BYR CYP EEK HRK LTL LVL MTL SIT SKK VEF CNH"
# Hundredths, and how vendors write them. In capitals, GBp would be a hundred times as much.
_HUNDREDTHS = {"GBX": "GBp GBx", "ZAC": "ZAc ZAr", "ILA": "ILa ILs", "USX": "USc USd USx"}
_OF_VENDORS = {text: code for code, texts in _HUNDREDTHS.items() for text in texts.split()}
_KNOWN = frozenset(f"{_ISO_4217} {_OTHERS}".split()).union(_HUNDREDTHS)


def currency_code(text: str) -> str:
    """As a person or a vendor writes it: `eur` is EUR, but `GBp` is GBX. Raises ValueError."""
    if text in _OF_VENDORS:
        return _OF_VENDORS[text]
    if re.fullmatch("[A-Z]{2}[a-z]", text):
        raise ValueError(f"may mean hundredths of {text.upper()}, which have no code")
    return text.upper()


def check_currency(code: str | None) -> None:
    if code and code not in _KNOWN:
        raise malformed(f"there is no currency {code}")
