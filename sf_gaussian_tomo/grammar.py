"""English around numbers."""


def with_article(number: int) -> str:
    """
    >>> [with_article(number) for number in (1, 8, 11, 18, 84, 110, 800, 18_000)]
    ['a 1', 'an 8', 'an 11', 'an 18', 'an 84', 'a 110', 'an 800', 'an 18000']
    """
    spoken_first = f"{number:,}".partition(",")[0]
    return f"{'an' if spoken_first.startswith('8') or spoken_first in ('11', '18') else 'a'} {number}"


def counted(number: int, noun: str) -> str:
    """
    >>> counted(1, "mode"), counted(2000, "shot")
    ('1 mode', '2,000 shots')
    """
    return f"{number:,} {noun}{'' if abs(number) == 1 else 's'}"
