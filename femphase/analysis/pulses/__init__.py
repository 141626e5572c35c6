"""The lasting shift of the phase that a pulse of finite size causes."""
