# Bash splits `--flag=value` and `a:b` into three words. This joins what no space divides.
_ilm_join_words() {
  local rest=$COMP_LINE word last=
  for word in "${COMP_WORDS[@]:0:COMP_CWORD+1}"; do
    if [[ $last && $rest != [[:space:]]* && ($word == [=:]* || $last == *[=:]) ]]; then
      words[${#words[@]} - 1]+=$word
    else
      words+=("$word")
    fi
    last=$word
    rest=${rest#*"$word"}
  done
}

_ilm() {
  local words=() operands=() flags further path=ilm position=0 offer= flags_ended= word
  local -A values
  _ilm_join_words
  local current=${words[${#words[@]} - 1]}
  _ilm_describe "ilm ${words[0]##*/}" && path="ilm ${words[0]##*/}" || _ilm_describe ilm

  for word in "${words[@]:1:${#words[@]}-2}"; do
    if [[ $offer ]]; then
      offer=
    elif [[ $word == -- ]]; then
      flags_ended=1
    elif [[ $word == -* && ! $flags_ended ]]; then
      offer=${values["$word"]-}
    elif ((position == 0)) && _ilm_describe "$path $word"; then
      path+=" $word"
    else
      position=$((position + 1))
    fi
  done

  if [[ $offer ]]; then
    :
  elif [[ $current == --*=* && ! $flags_ended ]]; then
    offer=${values["${current%%=*}"]-@nothing}
    current=${current#*=}
  elif [[ $current == -* && ! $flags_ended ]]; then
    offer=$flags
  else
    offer=${operands[position]-$further}
  fi

  # File names are left to Readline, which quotes them.
  COMPREPLY=()
  case $offer in
  @files) compopt -o default 2>/dev/null ;;
  @folders) compopt -o dirnames 2>/dev/null ;;
  @nothing) ;;
  *) mapfile -t COMPREPLY < <(IFS=' ' compgen -W "$offer" -- "$current") ;;
  esac
  return 0
}
