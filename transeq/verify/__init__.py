"""Rechecks saved results against their inputs. It shares the models' readers, and none of their solving code.

`folder.py` opens the results, and hands them to `traffic/` or `commodity/`. There a class named "stated" is the model
as the manual and the inputs state it, and one named "reported" is what the run says, beside what follows from that.
"""

from transeq.verify.folder import Verdict, verify

__all__ = ["Verdict", "verify"]
