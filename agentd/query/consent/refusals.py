"""What a querier is told of a query that its neighbours' rules do not allow."""

import json
import re

from agentd.phrases import listed
from agentd.query.consent.checks import Objection
from agentd.query.consent.permissions import Permissions
from agentd.query.consent.same_feature import values_in
from agentd.query.errors import ConsentError, leave_out


def not_allowed(permissions: Permissions, owner: str, text: str, needed: str) -> ConsentError:
    """`needed` is the rule under which the query could read the feature `text`."""
    values = values_in(text)
    totalled = (name for name in values if permissions.rule(owner, name).access == "total")
    value = permissions.forbidden(owner, text) or next(totalled)
    rule, feature = permissions.rule(owner, value), _whole(text)
    written = permissions.network.members[owner].rules.get(value)
    wanted = f'allow.{value} = "{needed}"'
    if needed == "total" and feature != value:
        wanted = f'allow.{value} = {{ as = "total", features = [{json.dumps(feature)}] }}'
    if written is not None and written.access != "none" and rule.access == "none":
        problem = f"allows {value} only to {listed(written.to or ['nobody'])}"
        wanted += f", with {permissions.querier} in its list `to`"
    elif rule.access == "none":
        problem = f"does not allow {value} to be read"
    elif rule.access == "total" and needed != "total":
        problem = (
            f"allows {value} only as a total, which is a plain sum over neighbours with one weight "
            "for all"
        )
        wanted = f'allow.{value} = "formula"' + ', or "open" to be read alone' * (needed == "open")
    else:
        problem = f"does not list the feature {feature} for {value}"
        wanted = f'{json.dumps(feature)} among the features of allow.{value}, as "{rule.access}"'
    return ConsentError(
        f"neighbour {owner} {problem}", f"This query would need {wanted} there. {leave_out(owner)}"
    )


def objected_to(
    permissions: Permissions, owner: str, text: str, objection: Objection
) -> ConsentError:
    values = listed(values_in(text) or [text])
    remedy = {
        "floor": (
            "Read more neighbours that allow the same, or have it lower min_neighbors. Cover is a "
            'member whose own rule is "total" and whose feature can vary apart from the '
            "other listed ones; without enough, "
            f'{values} would need "formula" or "open"'
        ),
        "distinguished": (
            f"Set distinguished for agent {permissions.querier} to neighbours that all its owners "
            "accept"
        ),
    }.get(objection.ground, f'It would need allow.{values} = "formula"')
    return ConsentError(
        f"neighbour {owner} would refuse {values}: {objection.text}",
        f"{remedy}. {leave_out(owner)}",
    )


def _whole(text: str) -> str:
    """An element's feature, as a rule would list it."""
    return re.sub(r"@[0-9]+", "", text)
