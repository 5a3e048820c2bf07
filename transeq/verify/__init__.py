"""Rechecks saved results against their inputs. It shares the models' readers, and none of their solving code."""

from transeq.verify.folder import Verdict, verify

__all__ = ["Verdict", "verify"]
