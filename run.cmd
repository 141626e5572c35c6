@echo off
rem Installs femphase into .venv, and then runs it. It is ./run for Windows.
rem   .\run solve heteroclinic    any femphase command
rem   .\run test [pytest options]
setlocal
set "root=%~dp0"
set "own=%root%.venv\Scripts\python.exe"
set "extras="
if "%~1"=="test" set "extras=[test]"
if "%~1"=="explore" set "extras=[explore]"
if exist "%own%" goto install

if not defined PYTHON set "PYTHON=python"
"%PYTHON%" -c "import sys; sys.exit(sys.version_info[:2] < (3, 11))"
if errorlevel 1 goto no_python
"%PYTHON%" -m venv "%root%.venv"
if errorlevel 1 goto no_environment

:install
set "stamp=%root%.venv\installed%extras%.toml"
if not exist "%stamp%" goto pip
"%own%" -c "import filecmp, sys; sys.exit(not filecmp.cmp(*sys.argv[1:], shallow=False))" "%root%pyproject.toml" "%stamp%"
if not errorlevel 1 goto run
:pip
echo Installing femphase into .venv; this takes a few minutes. 1>&2
"%own%" -m pip install --quiet --disable-pip-version-check --editable "%root%.%extras%" 1>&2
if errorlevel 1 exit /b 1
copy /y "%root%pyproject.toml" "%stamp%" >nul

:run
if "%~1"=="test" goto test
"%own%" -m femphase %*
exit /b %errorlevel%

:test
rem Some of the other tests need fork, signals or the permissions of Unix. The first argument is "test" itself.
cd /d "%root%"
"%own%" -c "import sys, pytest; sys.exit(pytest.main(['-m', 'platforms', *sys.argv[2:]]))" %*
exit /b %errorlevel%

:no_python
echo femphase needs Python 3.11 or later. Put it on the PATH, or name its python.exe in the variable PYTHON. 1>&2
exit /b 1

:no_environment
rmdir /s /q "%root%.venv"
exit /b 1
