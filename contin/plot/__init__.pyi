from .branches import branch as branch
