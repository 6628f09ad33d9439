"""Adds relative times, tests of the caller, masks and the largest page to the generated policies."""

from dataclasses import replace

from .generate import STATES, Generator


class WithValues(Generator):
    def rule_filter(self, collection, depth=2):
        if self.chance(0.2):
            stage = self.pick(STATES)
            tests = [stage, {"$ne": stage}, {"$in": self.some(STATES, 1, 2)}, {"$exists": self.chance(0.5)}]
            return self.pick([{"$CLAIM.stage": self.pick(tests)}, {"$CLAIM.level": {"$gte": 50}}])
        if collection == "articles" and self.chance(0.2):
            times = ["$TODAY", "$NOW(-24h)", "$NOW(-300w)", "$TODAY(-5000d)", "$TODAY(+31000d)"]
            return {"due": {self.pick(["$gt", "$gte", "$lt", "$lte"]): self.pick(times)}}
        return super().rule_filter(collection, depth)

    def read_rule(self, collection, narrow=0.7):
        rule = super().read_rule(collection, narrow)
        fields = rule.get("fields", {})
        fields = {"include": fields} if isinstance(fields, list) else fields
        names = {"articles": ["secret", "title", "views", "meta.secret"], "authors": ["name", "salary"]}
        hidden = {*fields.get("exclude", ())}
        free = [path for path in names.get(collection, ["secret"]) if not {path, path.split(".")[0]} & hidden]
        masks = [{"last": 1}, {"last": 4}, {"first": 2}, {"text": "masked"}]
        if chosen := {path: self.pick(masks) for path in self.some(free, 0, 2)}:
            rule["fields"] = fields | {"mask": chosen}
        return rule

    def role(self, *, writes):
        is_limited = self.chance(0.5)
        return super().role(writes=writes) | ({"max_page_size": self.pick([2, 4])} if is_limited else {})

    def policy(self, *, writes=False):
        zone = self.pick(["UTC", "Pacific/Kiritimati", "America/Los_Angeles"])
        return replace(super().policy(writes=writes), top={"timezone": zone})
