"""Print rules.yaml as the Prometheus Operator wants it. Kustomize cannot wrap a plain file in an object."""

import textwrap
from pathlib import Path

HEAD = """# Written by `make rules` from deploy/prometheus/rules.yaml. Change that file, and not this one.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: polcover
spec:
"""

if __name__ == "__main__":
    print(HEAD + textwrap.indent(Path(__file__).with_name("rules.yaml").read_text(), "  "), end="")
