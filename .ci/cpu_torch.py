"""Install PyTorch's CPU build, or fail. On Linux, a plain `torch` brings gigabytes of CUDA."""

import subprocess
import sys

VERSION = "2.13.0"
CPU_INDEX = "https://download.pytorch.org/whl/cpu"

# No CUDA build matches "+cpu". On other systems, the plain name is the CPU build.
wanted = f"torch=={VERSION}+cpu" if sys.platform == "linux" else f"torch=={VERSION}"
pip = [sys.executable, "-m", "pip", "install", "--quiet", wanted]
at_hand = subprocess.run(pip, capture_output=True, text=True)
if at_hand.returncode and subprocess.run([*pip, "--index-url", CPU_INDEX]).returncode:
    sys.exit(f"{at_hand.stderr}Neither pip's own sources nor {CPU_INDEX} gave {wanted}.")
