"""The tags and party roles that change nothing about what is traded or done.

Any other is read, or refuses its report. The lists come from the TradeCaptureReport of FIX 4.4
and 5.0 SP2, with the later tags for MiFID and those that engines copy over from an order.
"""


def _numbers(text: str) -> frozenset[int]:
    """`5-7` stands for 5, 6 and 7."""
    spans = (each.partition("-") for each in text.split())
    return frozenset(n for low, _, high in spans for n in range(int(low), int(high or low) + 1))


_TAGS = {
    "the session and the route": """
        34 50 56 57 89-91 93 95 96 115 116 128 129 142-145 212 213 369 627-630 1128 1129 1156
        1180 1181 1350""",
    "other names for the report, and how it came to be sent": """
        17 83 263 325 568 570 574 578 579 748 818 821 912 1003 1005-1007 1011 1040-1042 1328 1427
        1506 2405 2418 2490""",
    "the order that led to the trade": """
        6 14 18 21 37 38 40 41 44 59 66 99 100 126 151 152 198 468 469 516 526 575 586 851 1028
        1031 1057 1080-1088 1093 1115 1138 1428 1429 1431 1444 2362 2704""",
    "when and where it was agreed": """
        30 336 483 625 768-771 779 943 1012-1014 1016 1033-1035 1132 1300 1301 1430""",
    "the product, which Symbol names and the catalogue defines": """
        106 107 120 207 223 348-351 454-456 460 470-472 543 864-868 947 965-971
        996 997 1018 1019 1049-1054 1079 1145-1147 1151 1154 1155 1184-1186 1191 1192 1196-1198
        1227 1242 1435 1524 2575-2577 2714-2716 2737 2891""",
    "its underlying": """
        241 242 246 247 256 305 306 308-310 312 313 315-318 362-365 435 436 457-459 462 463 542
        592-595 711 763 810 822 823 882-886 941 998 1000 1039 1044-1046 1058-1064 1213 1419
        1423-1425 1437""",
    "what follows from the terms, and what a broker charges": """
        12 13 64 118 119 136-139 155 156 194 195 235 236 381 479 497 518-521 635 891 1056 1071 1072
        1188 1190 1380 2216 2217 2367-2370 2639-2652""",
    "more about the parties and their accounts": """
        76 109 453 523 576 581 591 660 802 803 1116 1120-1122 2376 2388""",
    "reporting to regulators and the public": """
        29 47 204 376 377 528 529 582 825 852 853 1387-1390 1432 1724 1815 1904 1905 1907 1971-1975
        2347 2351 2352 2356 2397 2398 2404 2411 2416 2524 2593-2595 2667-2671""",
}
HARMLESS_TAGS = _numbers(" ".join(_TAGS.values()))
# A strategy's legs, which say nothing new where a report only ends a trade.
LEG_TAGS = _numbers(
    """248-254 257 524 525 538 539 545 556 564-566 587 588 596-624 637 654 675 683 687-690 739 740
    762 764 804 805 942 955 956 990 999 1001 1017 1073-1075 1152 1212 1224 1330-1345 1358 1379 1381
    1383 1384 1391 1392 1405 1418 1420-1422 1436 1440"""
)
# Clients, brokers, desks, venues and authorities. None of them takes a trade over.
HARMLESS_ROLES = _numbers(
    """2 3 5-7 9 11 13 16 18-22 24 26 28-37 39 41 42 44 45 49 52-55 58-77 82 89 102 116-118 122 126
    127"""
)
# A user-defined tag or role means what two firms agree, and the gateway has agreed nothing.
FIRST_USER_TAG, FIRST_USER_ROLE = 5000, 4000
# FIX went on here when its own numbers ran out.
LATER_FIX_TAGS = range(40_000, 50_003)
